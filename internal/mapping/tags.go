package mapping

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// tags is what a field's db, repo and concurrency tags say.
type tags struct {
	column                    string
	skip, key, token, payment bool
	indexes                   []indexTag
	owner                     owner
}

type indexTag struct {
	name   string // empty for an index of this field alone
	unique bool
}

// hasRole reports whether there is a repo or a concurrency tag.
func (t tags) hasRole() bool {
	return t.key || t.token || t.payment || len(t.indexes) > 0 || t.owner != ""
}

// covers reports whether t gives its field every role that other does.
func (t tags) covers(other tags) bool {
	return (t.key || !other.key) && (t.token || !other.token) && (t.payment || !other.payment) &&
		(t.owner == other.owner || other.owner == "") &&
		!slices.ContainsFunc(other.indexes, func(index indexTag) bool { return !slices.Contains(t.indexes, index) })
}

var (
	tagPair    = regexp.MustCompile(`^ *([^\x00-\x20:"\x7f]+):("(?:[^"\\]|\\.)*")`)
	ourKey     = regexp.MustCompile(`(?i)\b(db|repo|concurrency)\b`)
	ourOptions = []string{"key", "index", "unique", "token", "payment"}
)

// parseTags reads a whole struct tag. StructTag.Get would pass over a malformed
// or misspelt one in silence, and a token that is not seen loses updates.
func parseTags(tag string) (tags, error) {
	var t tags
	var seen []string
	for {
		match := tagPair.FindStringSubmatch(tag)
		if match == nil {
			break
		}
		key := match[1]
		value, err := strconv.Unquote(match[2])
		if err != nil {
			break
		}
		if slices.Contains(seen, key) && ourKey.MatchString(key) {
			return t, fmt.Errorf("has two %s tags; join their options with a comma", key)
		}
		if err := t.add(key, value); err != nil {
			return t, fmt.Errorf("has a bad tag %s:%q: %w", key, value, err)
		}
		seen, tag = append(seen, key), tag[len(match[0]):]
	}
	if ourKey.MatchString(tag) {
		return t, fmt.Errorf(`has a malformed tag %#q; write name:"value", with spaces only between tags`, strings.TrimSpace(tag))
	}
	return t, nil
}

func (t *tags) add(key, value string) error {
	options := strings.Split(value, ",")
	var addOption func(string) error
	switch key {
	case "db":
		if t.skip = options[0] == "-"; !t.skip {
			t.column = options[0]
		}
		options, addOption = options[1:], checkDBOption
	case "repo":
		addOption = t.addRepoOption
	case "concurrency":
		addOption = t.addConcurrencyOption
	default:
		if meant := meantKey(key, options[0]); meant != "" {
			return fmt.Errorf("did you mean %s?", meant)
		}
		return nil
	}
	for _, option := range options {
		if err := addOption(strings.TrimSpace(option)); err != nil {
			return err
		}
	}
	return nil
}

// checkDBOption lets other libraries' options pass, since they share the db tag.
func checkDBOption(option string) error {
	if isOurOption(option) {
		return fmt.Errorf("%q belongs in a repo or concurrency tag", option)
	}
	return nil
}

func (t *tags) addRepoOption(option string) error {
	kind, name, named := strings.Cut(option, ":")
	index := indexTag{name: strings.TrimSpace(name), unique: kind == "unique"}
	switch {
	case option == "key":
		t.key = true
		return nil
	case slices.Contains(owners, owner(option)):
		if t.owner != "" {
			return fmt.Errorf("%q cannot go with %q; a field has at most one of default, readonly, created and updated", option, t.owner)
		}
		t.owner = owner(option)
		return nil
	case kind != "index" && kind != "unique":
		return errors.New("the options are key, index, unique, index:NAME, unique:NAME, default, readonly, created and updated; " +
			"token and payment belong in a concurrency tag")
	case slices.Contains(t.indexes, index):
		return fmt.Errorf("%q is given twice", option)
	case named:
		if err := checkName(index.name); err != nil {
			return fmt.Errorf("the index name %w", err)
		}
	}
	t.indexes = append(t.indexes, index)
	return nil
}

func (t *tags) addConcurrencyOption(option string) error {
	switch option {
	case "token":
		t.token = true
	case "payment":
		t.payment = true
	default:
		return errors.New("the options are token and payment")
	}
	return nil
}

func isOurOption(option string) bool {
	kind, _, _ := strings.Cut(option, ":")
	return slices.Contains(ourOptions, strings.ToLower(strings.TrimSpace(kind)))
}

// meantKey returns the tag key that an unknown one is a slip for, or "". Other
// libraries have keys close to repo, such as repr, so there the option counts too.
func meantKey(key, option string) string {
	key = strings.ToLower(strings.TrimFunc(key, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }))
	switch {
	case key == "db" || key == "repo":
		return key
	case withinEdits(key, "concurrency", 2):
		return "concurrency"
	case isOurOption(option) && (withinEdits(key, "repo", 1) || key == "repokit" || key == "repository"):
		return "repo"
	}
	return ""
}

// withinEdits reports whether n insertions, deletions, changes or swaps of a letter turn a into b.
func withinEdits(a, b string, n int) bool {
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	if a == "" || b == "" || n == 0 {
		return len(a)+len(b) <= n
	}
	swapped := len(a) > 1 && len(b) > 1 && a[0] == b[1] && a[1] == b[0]
	return withinEdits(a[1:], b, n-1) || withinEdits(a, b[1:], n-1) || withinEdits(a[1:], b[1:], n-1) ||
		swapped && withinEdits(a[2:], b[2:], n-1)
}
