package adapters

import (
	"context"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/repokit/repokit/contracts"
)

var (
	registryMu sync.RWMutex
	registry   = map[string]func(context.Context, string) (Adapter, error){}

	// Only what matches is ever repeated in an error: the rest may hold a password.
	schemePattern = regexp.MustCompile(`^([A-Za-z][A-Za-z0-9+.-]{0,31})://`)

	// bundled maps the schemes of this module's adapters to their packages.
	bundled = map[string]string{"json": "json", "sqlite": "sqlite", "postgres": "postgres", "postgresql": "postgres"}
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

// Open opens the adapter that is registered for the URL's scheme.
func Open(ctx context.Context, url string) (Adapter, error) {
	match := schemePattern.FindStringSubmatch(url)
	if match == nil {
		return nil, fmt.Errorf("%w: the URL has no scheme, as in sqlite://app.db (%s)", contracts.ErrInvalid, registered())
	}
	scheme := strings.ToLower(match[1])
	registryMu.RLock()
	open := registry[scheme]
	registryMu.RUnlock()
	if open != nil {
		return open(ctx, scheme+url[len(scheme):])
	}
	const root = "github.com/repokit/repokit/adapters/"
	advice := "import its adapter's package; json, sqlite and postgres are under " + root
	if name, ok := bundled[scheme]; ok {
		advice = fmt.Sprintf("add import _ %q", root+name)
	}
	return nil, fmt.Errorf("%w: unknown URL scheme %q (%s); %s", contracts.ErrInvalid, scheme, registered(), advice)
}

func registered() string {
	registryMu.RLock()
	defer registryMu.RUnlock()
	if len(registry) == 0 {
		return "no adapter is registered"
	}
	return "registered: " + strings.Join(slices.Sorted(maps.Keys(registry)), ", ")
}
