//go:build unix

package faults

import (
	"context"
	"fmt"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
)

// disk is a place for stores that can run out of room.
type disk struct {
	newStore func(testing.TB) string
	fill     func(*testing.T) (free func()) // leaves a little room
}

// A limit on the size of files needs no privilege. The soak also fills a real file system.
func TestFileSizeLimitIsAClearErrorAndLosesNothing(t *testing.T) {
	if !inOwnProcess(t, nil) {
		return
	}
	for name, newStore := range fileStores {
		t.Run(name, disk{newStore, limitFileSize}.test)
	}
}

func limitFileSize(t *testing.T) (free func()) {
	var usual syscall.Rlimit
	require.NoError(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &usual))
	require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 150_001, Max: usual.Max}))
	return func() { require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &usual)) }
}

// shelf is a store of pages, beside what it has acknowledged.
type shelf struct {
	store  *repokit.Store
	pages  *repokit.Repository[Page, string]
	states pageStates
	made   int
}

func (s *shelf) open(t *testing.T, url string) {
	store, err := repokit.Open(t.Context(), url)
	require.NoError(t, err)
	t.Cleanup(func() { _ = store.Close() }) // repeats the error of a Close that found no room
	s.store, s.pages = store, repository[Page](t, store)
	s.check(t)
}

func (s *shelf) check(t *testing.T) {
	t.Helper()
	found, err := readPages(t.Context(), s.pages, "p")
	require.NoError(t, err)
	require.Equal(t, s.states, found)
}

// adding is a way to add that many pages.
type adding struct {
	pages  int
	atomic bool
	add    func(context.Context, *shelf, []*Page) error
}

var addings = map[string]adding{
	"single write": {1, false, func(ctx context.Context, s *shelf, pages []*Page) error { return s.pages.Add(ctx, pages[0]) }},
	"best-effort batch": {10, false, func(ctx context.Context, s *shelf, pages []*Page) error {
		_, err := s.pages.Batch().Add(pages...).Save(ctx, contracts.BatchOptions{})
		return err
	}},
	"atomic batch": {10, true, func(ctx context.Context, s *shelf, pages []*Page) error {
		_, err := s.pages.Batch().Add(pages...).Save(ctx, contracts.BatchOptions{RequireAtomic: true})
		return err
	}},
	// This outgrows SQLite's cache, so the disk fills before the commit. SQLite
	// then rolls back unasked, and would commit the delete on its own.
	"transaction that ignores errors": {1, true, func(ctx context.Context, s *shelf, pages []*Page) error {
		return s.store.Transact(ctx, func(ctx context.Context) error {
			_ = s.pages.Add(ctx, pages[0])
			for i := range 3 {
				_ = s.pages.Add(ctx, &Page{ID: fmt.Sprint("large", s.made, "-", i), Body: fmt.Sprintf("%*s", 1_000_000, "")})
			}
			_ = s.pages.DeleteByKey(ctx, "canary")
			return nil
		})
	}},
}

// add notes each page that was given a token, which is the store's word that it is stored.
func (s *shelf) add(ctx context.Context, way adding) error {
	pages := make([]*Page, way.pages)
	for i := range pages {
		s.made++
		pages[i] = (&Page{ID: fmt.Sprint("p", s.made)}).stamp(fmt.Sprintf("%010d", s.made))
	}
	err := way.add(ctx, s, pages)
	for _, page := range pages {
		if page.Version != 0 {
			s.states[page.ID] = pageState{page.Stamp, page.Version}
		}
	}
	return err
}

func (d disk) test(t *testing.T) {
	for name, way := range addings {
		url, s := d.newStore(t), &shelf{states: pageStates{}}
		if s.open(t, url); way.atomic && !s.store.Capabilities().AtomicBatch {
			continue
		}
		t.Run(name, func(t *testing.T) {
			require.NoError(t, s.pages.Add(t.Context(), &Page{ID: "canary"}))
			d.whileFull(t, s, way, func() {
				_, err := s.pages.Get(t.Context(), "canary")
				require.NoError(t, err, "a write of the failed transaction is stored")
			})
			require.NoError(t, s.add(t.Context(), way), "the store must work again once there is room")
			s.check(t)

			d.whileFull(t, s, way, func() {
				// Closing may need room too, to fold a journal.
				if err := s.store.Close(); err != nil {
					require.ErrorIs(t, err, contracts.ErrUnavailable)
				}
			})
			s.open(t, url)
			require.NoError(t, s.add(t.Context(), way))
			s.check(t)
		})
	}
}

// whileFull adds pages until the disk refuses, and calls then before it makes room.
func (d disk) whileFull(t *testing.T, s *shelf, way adding, then func()) {
	t.Helper()
	defer d.fill(t)()
	var err error
	for i := 0; err == nil && i < 2000; i++ {
		err = s.add(t.Context(), way)
	}
	require.ErrorIs(t, err, contracts.ErrUnavailable)
	require.Regexp(t, "(?i)disk is full|no space left|file too large", err.Error())
	s.check(t)
	then()
}
