package connstring

import (
	"errors"
	"regexp"
	"strings"
)

const (
	// longestName is the number of bytes to which a server may cut a name before it repeats it.
	longestName = 63
	// shortestPiece is the length from which a word gives a secret away even if it is only a piece of one of its words.
	shortestPiece = 4
)

var (
	word = regexp.MustCompile(`[\pL\pN]+`)
	// credentials matches user:password@, but not a path that starts with a drive's letter.
	credentials = regexp.MustCompile(`(?s)^([^:]{2,})?:.*@`)
)

// HoldsCredentials reports whether a text has a password in it the way a URL does.
func HoldsCredentials(text string) bool { return credentials.MatchString(text) }

// Secrets are texts that may be pieces of a password, and that a server, a driver or the system may repeat in an error.
type Secrets []string

// Secrets returns the values of the suspect options, and those of their names that the table does not know.
func (t Table) Secrets(options []Option) (secrets Secrets) {
	for _, o := range options {
		if !o.IsPassword() && (o.Suspect || HoldsCredentials(o.Value)) {
			secrets = append(secrets, o.Value)
		}
		if o.Suspect && !t.Knows(o.Name) {
			secrets = append(secrets, o.Name)
		}
	}
	return secrets
}

// Hide returns err itself if its text has no word of a secret. Otherwise
// it returns an error that has those words blanked, and from which err cannot be unwrapped.
func (s Secrets) Hide(err error) error {
	if err == nil || len(s) == 0 {
		return err
	}
	const blank = "…"
	text, words, all := err.Error(), map[string]bool{}, strings.ToLower(strings.Join(s, " "))
	for _, whole := range s {
		for _, secret := range []string{whole, whole[:min(len(whole), longestName)]} {
			for _, w := range word.FindAllString(secret, -1) {
				words[strings.ToLower(w)] = true
			}
			if word.FindString(secret) != secret { // its punctuation has to go too
				text = strings.ReplaceAll(text, secret, blank)
			}
		}
	}
	text = word.ReplaceAllStringFunc(text, func(w string) string {
		if lower := strings.ToLower(w); words[lower] || len(w) >= shortestPiece && strings.Contains(all, lower) {
			return blank
		}
		return w
	})
	if text == err.Error() {
		return err
	}
	text += " (" + blank + " stands for what may be a piece of a password: " + escapeAdvice + ")"
	return &hiddenError{text, func(target error) bool { return errors.Is(err, target) }}
}

// hiddenError keeps its cause in a function, where printing does not reach it.
type hiddenError struct {
	text string
	is   func(target error) bool
}

func (e *hiddenError) Error() string        { return e.text }
func (e *hiddenError) Is(target error) bool { return e.is(target) }
