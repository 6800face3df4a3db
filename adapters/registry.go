package adapters

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/repokit/repokit/adapters/internal/connstring"
	"github.com/repokit/repokit/contracts"
)

var (
	registryMu sync.RWMutex
	registry   = map[string]func(context.Context, string) (Adapter, error){}
)

// Register makes open the way to open URLs of a scheme. Call it from an init
// function. It panics if open is nil or the scheme is taken.
//
// open gets the whole URL, with the scheme in lower case. It returns ErrInvalid
// for an option that it does not know.
func Register(scheme string, open func(ctx context.Context, url string) (Adapter, error)) {
	registryMu.Lock()
	defer registryMu.Unlock()
	scheme = strings.ToLower(scheme)
	if open == nil || registry[scheme] != nil {
		panic("repokit: adapters.Register: nil function, or a second one, for scheme " + scheme)
	}
	registry[scheme] = open
}

// Open opens the adapter that is registered for the URL's scheme. If there is none, this module's
// adapters also take the strings of other tools, such as "host=… dbname=…" and file:app.db.
func Open(ctx context.Context, url string) (Adapter, error) {
	scheme, rest, isURL := connstring.CutScheme(url)
	bundled := connstring.Adapter(url)
	registryMu.RLock()
	open, openBundled := registry[scheme], registry[connstring.AllForms(bundled)]
	registryMu.RUnlock()
	switch {
	case open != nil && isURL:
		return open(ctx, scheme+"://"+rest)
	case open != nil && (scheme != bundled || openBundled == nil): // the scheme is another adapter's, which expects a URL
		return nil, fmt.Errorf("%w: the scheme %s needs two slashes after its colon", contracts.ErrInvalid, scheme)
	case openBundled != nil:
		return openBundled(ctx, url)
	}
	// Only a scheme is ever repeated, and only where it cannot be a user's name or password.
	const root = "github.com/repokit/repokit/adapters/"
	problem := fmt.Sprintf("unknown URL scheme %q", scheme)
	advice := "import its adapter's package; json, sqlite, postgres and mysql are under " + root
	switch {
	case url == "":
		return nil, fmt.Errorf("%w: the URL is empty (%s)", contracts.ErrInvalid, registered())
	case bundled == "" && !isURL:
		return nil, fmt.Errorf("%w: the URL has no scheme, as in sqlite://app.db (%s)", contracts.ErrInvalid, registered())
	case bundled == connstring.MySQL && !isURL:
		problem = "no adapter takes a DSN of MySQL's"
	case scheme == "":
		problem = "no adapter takes name=value pairs"
	}
	if bundled != "" {
		advice = fmt.Sprintf("add import _ %q", root+bundled)
	}
	return nil, fmt.Errorf("%w: %s (%s); %s", contracts.ErrInvalid, problem, registered(), advice)
}

func registered() string {
	registryMu.RLock()
	defer registryMu.RUnlock()
	if len(registry) == 0 {
		return "no adapter is registered"
	}
	schemes := slices.DeleteFunc(slices.Sorted(maps.Keys(registry)), func(name string) bool { return !connstring.IsScheme(name) })
	return "registered: " + strings.Join(schemes, ", ")
}
