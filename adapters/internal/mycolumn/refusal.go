package mycolumn

import (
	"fmt"
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// The reasons for which an expression makes its statement fail.
const (
	tooLongToSort = "holds a value that is too long to sort by its collation"
	unknownLabel  = "is ordered against a text that is none of its labels"
)

var refusals = map[string]error{sqltable.NoDecimal: contracts.ErrSchema, tooLongToSort: contracts.ErrNotSupported, unknownLabel: contracts.ErrInvalid}

// refuse returns an expression that fails the statement if it is evaluated, and a value is not NULL.
// Plain SQL cannot raise an error, so it overflows an integer, and the server quotes the expression in its message.
func (c *Column) refuse(reason, value string) string {
	return "~0 + LENGTH(CONCAT('" + printable(c.Name) + ": " + reason + "', " + cast(value, binaryType) + "))"
}

// Refusal returns the error that an expression of this package has raised on purpose, or nil for any other.
func Refusal(number uint16, message string) error {
	const outOfRange = 1690
	for reason, sentinel := range refusals {
		if before, _, found := strings.Cut(message, ": "+reason+"'"); found && number == outOfRange {
			return fmt.Errorf("%w: column %q %s", sentinel, before[strings.LastIndex(before, "'")+1:], reason)
		}
	}
	return nil
}

// printable returns a name in the characters that a constant and a message keep as they are.
func printable(name string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' || strings.ContainsRune(`'\?`, r) {
			return '_'
		}
		return r
	}, name)
}
