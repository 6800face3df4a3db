package connstring

import (
	"fmt"
	"net/url"
	"regexp"
	"strings"

	"github.com/repokit/repokit/contracts"
)

var (
	optionName   = regexp.MustCompile(`^[A-Za-z_][\w.-]*$`)
	passwordName = regexp.MustCompile(`(?i)(password|passwd|pwd|_pass)$`)
	// strayPassword is a password option that has run into another part of a string.
	strayPassword = regexp.MustCompile(`(?i)(password|passwd|pwd)\s*=`)
)

// escapeAdvice follows each error that an unescaped password may have caused.
const escapeAdvice = `in a URL's password, write / ? # @ & % as %2F %3F %23 %40 %26 %25; after password=, put it in single quotes, with \' and \\ inside`

// Option is a name with its value.
type Option struct {
	Name, Value string
	// Label is what an error calls an option that is not from the string itself.
	Label string
	// Suspect means that the name and the value may be pieces of a password.
	Suspect bool
}

// IsPassword goes by the option's name.
func (o Option) IsPassword() bool { return passwordName.MatchString(o.Name) }

// IsForMigrations reports that the option is one of golang-migrate's, which say how it runs and mean nothing to a store.
func (o Option) IsForMigrations() bool { return strings.HasPrefix(o.Name, "x-") }

// Suspect marks all of the options as suspect.
func Suspect(options []Option) {
	for i := range options {
		options[i].Suspect = true
	}
}

// HoldsPassword reports whether a text has a password option inside it.
func HoldsPassword(text string) bool { return strayPassword.MatchString(text) }

// IsName reports whether a text can be an option's name.
func IsName(text string) bool { return optionName.MatchString(text) }

// Invalid returns ErrInvalid for an option that a rule knows. The problem completes a sentence that starts with the name.
func (o Option) Invalid(problem string) error {
	if o.Label == "" {
		o.Label = "the option " + o.Name
	}
	return fmt.Errorf("%w: %s %s", contracts.ErrInvalid, o.Label, problem)
}

// Unknown returns ErrInvalid for an option that no rule knows.
func (o Option) Unknown(advice string) error {
	if o.Suspect {
		return Malformed("has an unknown option, which may be a piece of a password")
	}
	return o.Invalid("is unknown; " + advice)
}

// Malformed returns ErrInvalid for a string that cannot be read. The problem must take no part of it.
func Malformed(problem string) error {
	return fmt.Errorf("%w: the connection string %s (%s)", contracts.ErrInvalid, problem, escapeAdvice)
}

// Query reads what follows a URL's question mark.
func Query(query string) (options []Option, err error) {
	afterPassword := false
	for pair := range strings.SplitSeq(query, "&") {
		if pair == "" {
			continue
		}
		name, value, hasValue := strings.Cut(pair, "=")
		o := Option{Suspect: afterPassword || !hasValue}
		if o.Name, err = url.QueryUnescape(name); err == nil {
			o.Value, err = url.QueryUnescape(value)
		}
		if err != nil || !IsName(o.Name) || strings.Contains(pair, ";") {
			return nil, Malformed("has options that cannot be read")
		}
		options, afterPassword = append(options, o), afterPassword || o.IsPassword()
	}
	return options, nil
}

// File reads PATH?OPTIONS. The path is not decoded.
func File(text string) (path string, options []Option, err error) {
	path, query, _ := strings.Cut(text, "?")
	options, err = Query(query)
	return path, options, err
}

// CheckPath refuses what cannot be the path of a file.
func CheckPath(path string) error {
	if path == "" || strings.ContainsRune(path, 0) {
		return fmt.Errorf("%w: the URL needs a path after its scheme", contracts.ErrInvalid)
	}
	return nil
}
