package pgcolumn

import (
	"database/sql"
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/fit"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/internal/decimal"
)

// elementTypes holds the types of elements that are not text, each with a test of whether the server accepts an element.
var elementTypes = map[string]func(string) bool{
	"int2": isInteger(16), "int4": isInteger(32), "int8": isInteger(64),
	"float4": isFloat(32), "float8": isFloat(64), "numeric": decimal.InRange,
	"bool": func(text string) bool {
		return slices.Contains([]string{"t", "f", "true", "false"}, strings.ToLower(text))
	},
	"uuid":  func(text string) bool { return uuid.Validate(text) == nil && !strings.Contains(text, ":") },
	"bytea": regexp.MustCompile(`^(\\x([[:xdigit:]]{2})*|[^\\]*)$`).MatchString,
	"jsonb": func(text string) bool { return fit.JSON(adapters.Text(text)) == nil },
}

func isInteger(bits int) func(string) bool {
	return func(text string) bool {
		_, err := strconv.ParseInt(text, 10, bits)
		return err == nil
	}
}

func isFloat(bits int) func(string) bool {
	return func(text string) bool {
		_, err := strconv.ParseFloat(text, bits)
		return err == nil
	}
}

// isArrayOf reports whether a text is an array of one dimension, whose elements are NULL or pass a test, if there is one.
func isArrayOf(isElement func(string) bool, text string) bool {
	elements, ok := pgtext.ParseArray(text)
	return ok && !slices.ContainsFunc(elements, func(element sql.NullString) bool {
		return element.Valid && isElement != nil && !isElement(strings.TrimSpace(element.String))
	})
}

// fitElements applies a check to each element of an array literal.
func fitElements(check fit.Check) fit.Check {
	if check == nil {
		return nil
	}
	return func(v adapters.Value) error {
		elements, ok := pgtext.AllElements(v.Text())
		if !ok {
			return errors.New("it is not an array")
		}
		for _, element := range elements {
			if err := check(adapters.Text(element.String)); err != nil && element.Valid {
				return err
			}
		}
		return nil
	}
}
