package syntax

import (
	"iter"
	"strings"
)

// Member is one name and value of an object, as they are spelt.
type Member struct {
	// Name has its quotes.
	Name, Value string
	// Offset is that of Value in the object.
	Offset int
}

// Members yields an object's members in order.
func Members(object string) iter.Seq[Member] {
	return func(yield func(Member) bool) {
		for at := skipSpace(object, 1); object[at] == '"'; {
			nameEnd := skipString(object, at)
			start := skipSpace(object, skipSpace(object, nameEnd)+1)
			end := skipValue(object, start)
			if !yield(Member{Name: object[at:nameEnd], Value: object[start:end], Offset: start}) {
				return
			}
			at = skipComma(object, end)
		}
	}
}

func elements(array string) []string {
	var values []string
	for at := skipSpace(array, 1); array[at] != ']'; {
		end := skipValue(array, at)
		values = append(values, array[at:end])
		at = skipComma(array, end)
	}
	return values
}

func skipSpace(text string, at int) int {
	for at < len(text) && text[at] <= ' ' && (text[at] == ' ' || text[at] == '\n' || text[at] == '\r' || text[at] == '\t') {
		at++
	}
	return at
}

func skipComma(text string, at int) int {
	if at = skipSpace(text, at); text[at] == ',' {
		return skipSpace(text, at+1)
	}
	return at
}

func skipString(text string, at int) int {
	for at++; text[at] != '"'; at++ {
		if text[at] == '\\' {
			at++
		}
	}
	return at + 1
}

// skipToken passes over a string, a number, a word or one punctuation mark.
func skipToken(text string, at int) int {
	if text[at] == '"' {
		return skipString(text, at)
	}
	if strings.IndexByte("{}[],:", text[at]) >= 0 {
		return at + 1
	}
	for at < len(text) && text[at] > ' ' && text[at] != ',' && text[at] != '}' && text[at] != ']' {
		at++
	}
	return at
}

func skipValue(text string, at int) int {
	for depth := 0; ; at = skipSpace(text, at) {
		switch text[at] {
		case '{', '[':
			depth++
		case '}', ']':
			depth--
		}
		if at = skipToken(text, at); depth == 0 {
			return at
		}
	}
}
