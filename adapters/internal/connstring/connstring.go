// Package connstring holds what the connection strings of all databases have in common: which adapter
// reads one, its options, tables of rules for them, and keeping a password out of errors. Its invariants:
//
//   - No error repeats an option's value, since any value may be a misplaced password.
//   - A password that lacks an escape runs on into the options after it. Those are suspect,
//     and an error names one only if a rule knows that name.
package connstring

import (
	"regexp"
	"strings"
)

// The adapters of this module, by the names of their packages.
const (
	JSON     = "json"
	SQLite   = "sqlite"
	Postgres = "postgres"
	MySQL    = "mysql"
)

var (
	urlStart = regexp.MustCompile(`^([A-Za-z][A-Za-z0-9+._-]{0,31}):(//)?`)

	// forms holds the starts of the strings that each adapter reads.
	forms = map[string]*regexp.Regexp{
		JSON:     regexp.MustCompile(`^(?i)json://`),
		SQLite:   regexp.MustCompile(`^(?i)(sqlite3?:|file:|sqlite\+\w{1,20}://)`),
		MySQL:    regexp.MustCompile(`^(?i)(mysql2?|mariadb)(\+\w{1,20})?://`),
		Postgres: regexp.MustCompile(`^(?i)(postgres(ql)?(\+\w{1,20})?://|\s*[a-z_][\w.-]*\s*=)`),
	}

	// bareDSN matches go-sql-driver's user:password@tcp(host)/db. It may start with anything, so it yields to the forms and to any URL.
	bareDSN = regexp.MustCompile(`(^|@)(tcp[46]?|unix)\([^()]*\)/`)
)

// Adapter returns the adapter of this module that reads a string, or "".
func Adapter(text string) string {
	for adapter, form := range forms {
		if form.MatchString(text) {
			return adapter
		}
	}
	if _, _, isURL := CutScheme(text); !isURL && bareDSN.MatchString(text) {
		return MySQL
	}
	return ""
}

// AllForms returns the name under which an adapter registers for those of its forms whose scheme
// nobody has taken. It is no scheme, so an adapter from elsewhere can still have sqlite3 or file.
func AllForms(adapter string) string { return "*" + adapter }

// IsScheme tells a registered name from one that [AllForms] has made.
func IsScheme(name string) bool { return !strings.HasPrefix(name, "*") }

// CutScheme returns a string's scheme in lower case, or "" if it has none, and
// what follows the colon and two slashes. Without those slashes, the string is no URL.
func CutScheme(text string) (scheme, rest string, isURL bool) {
	match := urlStart.FindStringSubmatch(text)
	if match == nil {
		return "", text, false
	}
	return strings.ToLower(match[1]), text[len(match[0]):], match[2] != ""
}
