package sqlite

import (
	"fmt"
	"net/url"
	"path/filepath"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters/internal/connstring"
	"github.com/repokit/repokit/contracts"
)

// memoryPath is the path of a database that is in no file.
const memoryPath = ":memory:"

// parseURL reads any of the adapter's forms.
func parseURL(text string) (settings, error) {
	scheme, rest, isURL := connstring.CutScheme(text)
	if inner, _, _ := connstring.CutScheme(rest); scheme == "sqlite3" && inner == "file" {
		return parseURL(rest) // golang-migrate hands what follows its scheme to the driver
	}
	path, options, err := connstring.File(rest)
	if err != nil {
		return settings{}, err
	}
	s := settings{path: path, sync: "full", readers: maxReaders}
	own := scheme == "sqlite" && isURL // the adapter's own form, which takes any path at all
	if connstring.HoldsPassword(path) || strings.Contains(path, "_auth_pass=") || connstring.HoldsCredentials(rest) {
		if !own {
			return s, connstring.Malformed("has a password where the path belongs; SQLite takes none")
		}
		s.secrets = connstring.Secrets{path}
		connstring.Suspect(options)
	}
	if err := s.apply(options); err != nil {
		return s, err
	}
	switch _, driver, _ := strings.Cut(scheme, "+"); {
	case own && strings.HasPrefix(path, "file:") && slices.ContainsFunc(options, func(o connstring.Option) bool { return o.Name != "sync" }):
		err = fmt.Errorf("%w: after sqlite://, file: would be a part of the file's name; leave out one of the two", contracts.ErrInvalid)
	case scheme == "file":
		s.path, err = uriPath(path, isURL)
	case driver != "":
		s.path, err = alchemyPath(driver, path)
	}
	s.inMemory = s.inMemory || s.path == memoryPath
	if err == nil && !s.inMemory {
		err = connstring.CheckPath(s.path)
	}
	return s, err
}

// uriPath reads the path of a file: URI as SQLite does.
func uriPath(text string, hasHost bool) (string, error) {
	if hasHost {
		if text = strings.TrimPrefix(text, "localhost"); !strings.HasPrefix(text, "/") {
			return "", fmt.Errorf("%w: file:// must be followed by an absolute path; write a relative one as file:app.db", contracts.ErrInvalid)
		}
	}
	path, err := url.PathUnescape(text)
	if err != nil || strings.Contains(text, "#") {
		return "", fmt.Errorf("%w: in the path of a file: URI, write %% and # as %%25 and %%23", contracts.ErrInvalid)
	}
	if drive := strings.TrimPrefix(path, "/"); filepath.VolumeName(drive) != "" {
		return drive, nil
	}
	return path, nil
}

// alchemyPath reads a path as SQLAlchemy does: it starts after the third slash, and without one the database is in memory.
func alchemyPath(driver, text string) (string, error) {
	path, ok := strings.CutPrefix(text, "/")
	switch {
	case driver != "pysqlite" && driver != "aiosqlite":
		return "", fmt.Errorf("%w: the driver sqlite+%s is not supported, since it may encrypt the file or reach a server", contracts.ErrInvalid, driver)
	case !ok && text != "":
		return "", fmt.Errorf("%w: sqlite+%s: needs three slashes before a relative path, and four before an absolute one", contracts.ErrInvalid, driver)
	case path == "":
		return memoryPath, nil
	}
	return path, nil
}
