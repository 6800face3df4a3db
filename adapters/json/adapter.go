// Package json stores each collection as a JSON file that people can read, edit
// and keep in git. Import it for its side effect, and open json://DIR:
//
//	import _ "github.com/repokit/repokit/adapters/json"
//
// Writes go to a journal beside the file, which is folded into it when it has
// grown and on Close. Several processes may share a directory. Tokens are
// checked; there are no transactions, atomic batches or locks.
//
// The one URL option, sync=off, trades durability for speed.
package json

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/connstring"
	"github.com/repokit/repokit/adapters/json/internal/journal"
	"github.com/repokit/repokit/adapters/json/internal/record"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
)

const (
	maxFileSize = 1 << 30
	minFoldSize = 1 << 20
)

func init() {
	adapters.Register("json", func(ctx context.Context, url string) (adapters.Adapter, error) {
		s, err := parseURL(url)
		if err != nil {
			return nil, err
		}
		return open(ctx, s)
	})
}

// settings are what the collections of one store have in common.
type settings struct {
	dir     string
	durable bool
	disk    disk
	// maxSize is the limit on a collection's file.
	maxSize int64
	// foldSize is the size under which a journal is not worth folding.
	foldSize int64
}

type adapter struct {
	settings
	closed chan struct{}
	views  sync.Map // *adapters.Schema to *view

	mu          sync.Mutex
	collections map[string]*collection
}

// ComparesDecimals implements [adapters.DecimalComparer].
func (*adapter) ComparesDecimals() {}

// view is a collection as one schema sees it.
type view struct {
	collection *collection
	codec      *record.Codec
}

func parseURL(url string) (settings, error) {
	_, rest, _ := connstring.CutScheme(url)
	path, options, err := connstring.File(rest)
	if err != nil {
		return settings{}, err
	}
	mode := "full"
	unknown, err := connstring.Table{connstring.For("sync", connstring.OneOf(&mode, "full off"))}.Apply(options)
	if len(unknown) > 0 {
		err = unknown[0].Unknown("json takes only sync")
	}
	if err := cmp.Or(err, connstring.CheckPath(path)); err != nil {
		return settings{}, err
	}
	dir, err := filepath.Abs(path) // the program may change its directory later
	if err != nil {
		return settings{}, unavailable(err)
	}
	return settings{dir: dir, durable: mode != "off", disk: osDisk{}, maxSize: maxFileSize, foldSize: minFoldSize}, nil
}

func open(ctx context.Context, s settings) (adapters.Adapter, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if err := makeDir(s.disk, s.dir); err != nil {
		return nil, err
	}
	return &adapter{settings: s, closed: make(chan struct{}), collections: map[string]*collection{}}, nil
}

// Probe reports a store as read-only if its directory is, or every collection in it.
func (a *adapter) Probe(ctx context.Context) (capabilities.Report, error) {
	if err := ended(ctx, a.closed); err != nil {
		return capabilities.Report{}, err
	}
	entries, err := os.ReadDir(a.dir)
	if err != nil {
		return capabilities.Report{}, unavailable(err)
	}
	files, readOnly := 0, 0
	for _, entry := range entries {
		if !entry.IsDir() && strings.HasSuffix(entry.Name(), fileSuffix) {
			files++
			if checkWritable(filepath.Join(a.dir, entry.Name())) != nil {
				readOnly++
			}
		}
	}
	return capabilities.Report{
		Adapter:     "json",
		Version:     strconv.Itoa(journal.Version),
		Concurrency: true,
		Locking:     capabilities.NoLocking,
		Durable:     a.durable,
		ReadOnly:    checkWritable(a.dir) != nil || files > 0 && readOnly == files,
	}, nil
}

// Close folds each journal. If it cannot, the writes stay in the journal.
func (a *adapter) Close() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if ended(context.Background(), a.closed) != nil {
		return nil
	}
	close(a.closed)
	var errs []error
	for _, c := range a.collections {
		if err := c.close(); err != nil {
			errs = append(errs, fmt.Errorf("writes stay pending in %s: %w", c.paths.journal, err))
		}
	}
	return errors.Join(errs...)
}

// collection returns the one collection that has a name.
func (a *adapter) collection(ctx context.Context, name string) (*collection, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if err := ended(ctx, a.closed); err != nil {
		return nil, err
	}
	if a.collections[name] == nil {
		paths, err := pathsOf(a.dir, name)
		if err != nil {
			return nil, err
		}
		a.collections[name] = &collection{settings: a.settings, paths: paths, closed: a.closed, lock: newLock(paths)}
	}
	return a.collections[name], nil
}

func (a *adapter) view(schema *adapters.Schema) (*view, error) {
	found, _ := a.views.Load(schema)
	if v, ok := found.(*view); ok {
		return v, nil
	}
	return nil, fmt.Errorf("%w: collection %q was not prepared", contracts.ErrInvalid, schema.Collection)
}

// ended returns the reason why a call must not go on, if there is one.
func ended(ctx context.Context, closed <-chan struct{}) error {
	select {
	case <-closed:
		return contracts.ErrClosed
	default:
		return ctx.Err()
	}
}
