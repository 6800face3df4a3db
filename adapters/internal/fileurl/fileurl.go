// Package fileurl reads the URLs of adapters that keep their data in files.
package fileurl

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/repokit/repokit/contracts"
)

// URL is a parsed scheme://PATH?sync=MODE.
type URL struct {
	// Path is all that stands between "://" and "?", with no decoding.
	Path string
	// Sync is the value of the sync option.
	Sync string
}

// Parse reads a URL whose sync option takes one of syncModes, the first being
// the default. Its errors repeat no option's value, which might be a password.
func Parse(url string, syncModes ...string) (URL, error) {
	scheme, rest, _ := strings.Cut(url, "://")
	path, options, _ := strings.Cut(rest, "?")
	if path == "" || strings.ContainsRune(path, 0) {
		return URL{}, fmt.Errorf("%w: the URL needs a path after %s://", contracts.ErrInvalid, scheme)
	}
	parsed := URL{Path: path}
	for option := range strings.SplitSeq(options, "&") {
		name, value, _ := strings.Cut(option, "=")
		switch {
		case option == "":
		case strings.ContainsFunc(name, func(r rune) bool { return r != '_' && !unicode.IsLetter(r) }):
			return URL{}, fmt.Errorf("%w: a URL option is malformed; %s takes only sync", contracts.ErrInvalid, scheme)
		case name != "sync":
			return URL{}, fmt.Errorf("%w: unknown URL option %q; %s takes only sync", contracts.ErrInvalid, name, scheme)
		case parsed.Sync != "" || !slices.Contains(syncModes, value):
			return URL{}, fmt.Errorf("%w: give the URL option sync once, as one of: %s",
				contracts.ErrInvalid, strings.Join(syncModes, ", "))
		default:
			parsed.Sync = value
		}
	}
	if parsed.Sync == "" {
		parsed.Sync = syncModes[0]
	}
	return parsed, nil
}
