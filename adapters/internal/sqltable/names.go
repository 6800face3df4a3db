package sqltable

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/repokit/repokit/internal/snakecase"
)

// A spelling reports whether a stored name is a way to write the one that is wanted.
type spelling func(stored, wanted string) bool

// The ways to match a name, closest first. None may confuse two names that a program could use side by side, such as ledger_1_12 and ledger_11_2.
var (
	tableSpellings  = []spelling{same, strings.EqualFold, inSnakeCase}
	columnSpellings = []spelling{same, strings.EqualFold, runTogether}
)

func same(stored, wanted string) bool { return stored == wanted }

func inSnakeCase(stored, wanted string) bool { return snakecase.Of(stored) == wanted }

func runTogether(stored, wanted string) bool {
	return strings.EqualFold(joinWords(stored), joinWords(wanted))
}

// joinWords drops each underscore between two words. It keeps an underscore that leads, trails, is doubled or stands between digits.
func joinWords(name string) string {
	var joined strings.Builder
	runes := []rune(name)
	for i, r := range runes {
		if r == '_' && i > 0 && i < len(runes)-1 {
			before, after := runes[i-1], runes[i+1]
			if before != '_' && after != '_' && (!unicode.IsDigit(before) || !unicode.IsDigit(after)) {
				continue
			}
		}
		joined.WriteRune(r)
	}
	return joined.String()
}

// Resolve finds a table's name among others: as it is, else in any letter case,
// else as the snake case of one. It returns -1 if there is none.
func Resolve(name string, names []string) (int, error) {
	for _, spells := range tableSpellings {
		if at, err := spells.find(name, names); at >= 0 || err != nil {
			return at, err
		}
	}
	return -1, nil
}

func (spells spelling) find(name string, names []string) (int, error) {
	first := slices.IndexFunc(names, func(other string) bool { return spells(other, name) })
	if first < 0 {
		return -1, nil
	}
	if second := slices.IndexFunc(names, func(other string) bool { return other != names[first] && spells(other, name) }); second >= 0 {
		return -1, fmt.Errorf("%q could be %q or %q; give the exact name", name, names[first], names[second])
	}
	return first, nil
}
