//go:build unix

package faults

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

// fileStores are the stores that live in the application's own process.
var fileStores = map[string]func(testing.TB) string{"json": storetest.JSON, "sqlite": storetest.SQLite}

// Page is large enough for a write to span several blocks of a file.
type Page struct {
	ID      string
	Stamp   string // names the write that stored it
	Body    string // the stamp, repeated
	Version int64  `concurrency:"token"`
}

func (p *Page) stamp(stamp string) *Page {
	p.Stamp, p.Body = stamp, strings.Repeat(stamp, 300)
	return p
}

// pageState is a page in short. The zero value stands for one that is not stored.
type pageState struct {
	Stamp   string
	Version int64
}

type pageStates map[string]pageState

func (states pageStates) with(changes pageStates) pageStates {
	changed := pageStates{}
	maps.Copy(changed, states)
	maps.Copy(changed, changes)
	maps.DeleteFunc(changed, func(_ string, state pageState) bool { return state == pageState{} })
	return changed
}

func readPages(ctx context.Context, pages *repokit.Repository[Page, string], prefix string) (pageStates, error) {
	found, err := pages.Find(ctx, query.Query{Where: query.HasPrefix("id", prefix)})
	states := pageStates{}
	for _, page := range found {
		if page.Body != new(Page).stamp(page.Stamp).Body {
			return nil, fmt.Errorf("page %s is torn", page.ID)
		}
		states[page.ID] = pageState{page.Stamp, page.Version}
	}
	return states, err
}

// writerReport has one of its first three fields set.
type writerReport struct {
	Found  pageStates // on opening the store
	Begins pageStates // a write that is about to start
	Ended  outcome    // that write's
	Atomic bool       // with Begins
}

// writeUntilKilled writes the pages whose keys start with its name. It reopens
// the store every few writes, so that kills also land in recovery, folds and checkpoints.
func writeUntilKilled(ctx context.Context, j *job) error {
	var w *pageWriter
	for step := range j.steps {
		if w == nil {
			var err error
			if w, err = openPageWriter(ctx, j); err != nil {
				return err
			}
		}
		if err := w.write(ctx, fmt.Sprintf("%x-%d.", j.Seed, step)); err != nil {
			return err
		}
		if j.random.IntN(8) == 0 {
			if err := w.store.Close(); err != nil {
				return err
			}
			w = nil
		}
	}
	<-j.stopped
	return errors.New("the writer was not killed")
}

type pageWriter struct {
	*job
	store  *repokit.Store
	pages  *repokit.Repository[Page, string]
	states pageStates
}

func openPageWriter(ctx context.Context, j *job) (w *pageWriter, err error) {
	w = &pageWriter{job: j}
	if w.store, err = repokit.Open(ctx, j.URL, repokit.WithLockTimeout(patience)); err != nil {
		return nil, err
	}
	if w.pages, err = repokit.For[Page, string](ctx, w.store); err != nil {
		return nil, err
	}
	if w.states, err = readPages(ctx, w.pages, j.Name); err != nil {
		return nil, err
	}
	j.report(writerReport{Found: w.states})
	return w, nil
}

// write adds, updates or deletes up to five pages.
func (w *pageWriter) write(ctx context.Context, stamp string) error {
	const keys = 12
	batch, changes := w.pages.Batch(), pageStates{}
	for _, n := range w.random.Perm(keys)[:1+w.random.IntN(5)] {
		key := fmt.Sprint(w.Name, n)
		version := w.states[key].Version
		page := (&Page{ID: key, Version: version}).stamp(stamp)
		changes[key] = pageState{stamp, version + 1}
		switch {
		case version == 0:
			batch.Add(page)
		case w.random.IntN(4) == 0:
			batch.Delete(page)
			changes[key] = pageState{}
		default:
			batch.Update(page)
		}
	}
	atomic := w.store.Capabilities().AtomicBatch && w.random.IntN(4) > 0
	w.report(writerReport{Begins: changes, Atomic: atomic})
	if _, err := batch.Save(ctx, contracts.BatchOptions{RequireAtomic: atomic}); err != nil {
		return err
	}
	w.report(writerReport{Ended: stored})
	w.states = w.states.with(changes)
	return nil
}

// pageModel is what one line of writers has been promised.
type pageModel struct {
	states   pageStates
	inFlight writerReport // the write that has begun and not ended

	acknowledged, interrupted, survived int
}

func (m *pageModel) follow(t *testing.T, report writerReport) {
	t.Helper()
	switch {
	case report.Found != nil:
		m.settle(t, report.Found)
	case report.Begins != nil:
		m.inFlight = report
	default:
		m.states, m.inFlight = m.states.with(m.inFlight.Begins), writerReport{}
		m.acknowledged++
	}
}

// settle requires the acknowledged state, but for pages that an interrupted write got to.
func (m *pageModel) settle(t *testing.T, found pageStates) {
	t.Helper()
	landed := maps.Clone(m.inFlight.Begins)
	maps.DeleteFunc(landed, func(key string, state pageState) bool { return found[key] != state })
	require.Equal(t, m.states.with(landed), found, "an acknowledged write is lost or altered")
	if len(landed) > 0 {
		m.survived++
		if m.inFlight.Atomic {
			require.Equal(t, m.inFlight.Begins, landed, "an atomic batch is partial")
		}
	}
	if m.inFlight.Begins != nil {
		m.interrupted++
	}
	m.states, m.inFlight = found, writerReport{}
}

// Two lines of writers share the store, so each also lives through the other's
// death. A writer's successor is the first to open what it left behind.
func TestKilledWriterLosesNoAcknowledgedWrite(t *testing.T) {
	t.Parallel()
	for name, newStore := range fileStores {
		t.Run(name, func(t *testing.T) {
			url, kills := newStore(t), count(16, 1000)
			models := map[string]*pageModel{"left": {}, "right": {}}
			t.Run("writers", func(t *testing.T) {
				for line, model := range models {
					t.Run(line, func(t *testing.T) {
						t.Parallel()
						choices := random(t)
						for range kills / len(models) {
							w := startWorker[writerReport](t, "writer", job{URL: url, Name: line, Seed: choices.Uint64(), Steps: 1000})
							w.begin()
							reports := max(0, choices.IntN(30)-5)
							w.require(func() bool { return w.ready && len(w.reports) >= reports })
							time.Sleep(time.Duration(choices.Int64N(int64(5 * time.Millisecond))))
							for _, report := range w.kill() {
								model.follow(t, report)
							}
						}
					})
				}
			})

			pages := repository[Page](t, open(t, url))
			var total pageModel
			for line, model := range models {
				found, err := readPages(t.Context(), pages, line)
				require.NoError(t, err)
				model.settle(t, found)
				total.acknowledged += model.acknowledged
				total.interrupted += model.interrupted
				total.survived += model.survived
			}
			require.Positive(t, total.acknowledged)
			require.GreaterOrEqual(t, total.interrupted, kills/20, "too few kills fell inside a write")
			achieved(t, "%d kills, %d of them during a write (%d of those stored); %d acknowledged writes",
				kills, total.interrupted, total.survived, total.acknowledged)
		})
	}
}
