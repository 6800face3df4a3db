package sqltable

import (
	"sync"
	"unicode"
)

// No database puts text in lower case quite as strings.ToLower does. So EqFold has two parts: an exact
// test, and a rough one that an index on the database's own lower case can serve. The rough test looks
// up each variant of the text that the database may fail to fold, as "é" and "É" where it knows only ASCII.

const (
	// maxVariants is the most variants that are looked up in an index which also serves prefixes.
	maxVariants = 128
	// maxPrefixes is the most prefixes that are looked up in their place.
	maxPrefixes = 32
	// MaxUnorderedVariants is the most variants that are looked up in any other index.
	MaxUnorderedVariants = 4096
)

// Capitals returns, for each letter, the other letters that strings.ToLower turns into it. The map is read-only.
var Capitals = sync.OnceValue(func() map[rune][]rune {
	capitals := map[rune][]rune{}
	for _, span := range unicode.CaseRanges {
		for capital := rune(span.Lo); capital <= rune(span.Hi); capital++ {
			if small := unicode.ToLower(capital); small != capital {
				capitals[small] = append(capitals[small], capital)
			}
		}
	}
	return capitals
})

// Variants returns each text that has, for every letter of lower, one of that letter's forms. If there would be
// more than limit, it returns their beginnings, each of which stops before a letter that has several forms.
func Variants(lower string, forms func(small rune) []rune, limit int) (variants []string, whole bool) {
	var choices [][]rune
	count := 1
	whole = true
	for _, small := range lower {
		letters := forms(small)
		if whole = count*len(letters) <= limit; !whole {
			break
		}
		choices, count = append(choices, letters), count*len(letters)
	}
	text := make([]rune, len(choices))
	for n := range count {
		for i, letters := range choices {
			text[i], n = letters[n%len(letters)], n/len(letters)
		}
		variants = append(variants, string(text))
	}
	return variants, whole
}

// OrderedVariants is [Variants] for an index that sorts by the bytes of UTF-8, where a prefix can be looked up.
func OrderedVariants(lower string, forms func(small rune) []rune) (variants []string, whole bool) {
	if variants, whole = Variants(lower, forms, maxVariants); whole {
		return variants, true
	}
	return Variants(lower, forms, maxPrefixes)
}

// AfterPrefixes returns the test that a text starts with one of the beginnings that [OrderedVariants]
// gives, and goes on with a letter. compare binds a bound, and returns the text's comparison with it.
func AfterPrefixes(prefixes []string, compare func(operator, bound string) string) string {
	return "(" + List(len(prefixes), " OR ", func(i int) string {
		return compare(" > ", prefixes[i]) + " AND " + compare(" < ", prefixes[i]+string(unicode.MaxRune))
	}) + ")"
}
