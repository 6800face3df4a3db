package isolation

import (
	"context"
	"crypto/rand"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// item has a token, and bareItem has none.
type (
	item struct {
		ID          string
		Room, Night int
		Amount      int
		Version     int64 `concurrency:"token"`
	}
	bareItem struct {
		ID     string
		Amount int
	}
)

// side is one caller's store.
type side struct {
	store     *repokit.Store
	items     *repokit.Repository[item, string]
	bareItems *repokit.Repository[bareItem, string]
}

// stage has two callers on one database. The second waits only briefly for locks.
type stage struct {
	first, second side
	// The names of the collections. Work that writes neither says that it writes elsewhere.
	items, bareItems, elsewhere string
}

func openStage(t *testing.T, url string) stage {
	suffix := strings.ToLower(rand.Text()[:8]) // the names serve as locks too, which the whole server shares
	s := stage{items: "item_" + suffix, bareItems: "bare_" + suffix, elsewhere: "elsewhere"}
	open := func(opts ...repokit.Option) (d side) {
		var err error
		d.store, err = repokit.Open(t.Context(), url, opts...)
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, d.store.Close()) })
		d.items, err = repokit.For[item, string](t.Context(), d.store, repokit.WithCollection(s.items))
		require.NoError(t, err)
		d.bareItems, err = repokit.For[bareItem, string](t.Context(), d.store, repokit.WithCollection(s.bareItems))
		require.NoError(t, err)
		return d
	}
	s.first, s.second = open(), open(repokit.WithLockTimeout(20*time.Millisecond))
	return s
}

type outcome string

const (
	prevented   outcome = "prevented"
	happened    outcome = "happened"
	cannotWrite outcome = "cannot write"
)

// anomaly plays a scene, and reports whether the anomaly happened in it.
type anomaly func(*scene) (bool, error)

// try plays the anomaly once for each point at which the second caller can interrupt the first.
func (s stage) try(t *testing.T, a anomaly, column string) outcome {
	for point := 0; ; point++ {
		s.reset(t)
		sc := &scene{stage: s, ctx: t.Context(), mode: modes[column], writerMode: modes[column], point: point}
		if column == readOnly {
			sc.writerMode = modes[plain]
		}
		seen, err := a(sc)
		if errors.Is(err, contracts.ErrInvalid) {
			require.ErrorContains(t, err, "declares no write")
			return cannotWrite
		}
		require.NoError(t, err, "interrupted at point %d", point)
		if seen {
			return happened
		}
		if !sc.interrupted {
			require.Positive(t, point, "the callers never met")
			return prevented
		}
	}
}

// reset leaves the items a and b, and the bare item a, all with the amount 0.
func (s stage) reset(t *testing.T) {
	ctx, d := t.Context(), s.first
	_, err := d.items.DeleteWhere(ctx, query.All(), contracts.BatchOptions{})
	require.NoError(t, err)
	_, err = d.store.Save(ctx, contracts.BatchOptions{},
		d.items.Batch().Add(&item{ID: "a"}, &item{ID: "b"}), d.bareItems.Batch().Upsert(&bareItem{ID: "a"}))
	require.NoError(t, err)
}

// scene is one way for two callers to meet.
type scene struct {
	stage
	ctx context.Context
	// mode is the one under test. writerMode is the same, if that can write.
	mode, writerMode mode
	point            int // how many of the first caller's pauses go by before the second runs

	interrupted bool // the second caller began in a pause
	cutIn       bool // and it also ended there
}

// role is a caller's work, with its mode and the collections that it reads and writes.
type role struct {
	mode          mode
	reads, writes string
	work          func(ctx context.Context, d side, pause func()) error
}

func (r role) play(ctx context.Context, d side, pause func()) error {
	return r.mode(ctx, d.store, r.reads, r.writes, func(ctx context.Context) error { return r.work(ctx, d, pause) })
}

// meet runs the second caller in a pause of the first. If it would have to wait for the first's locks, it
// runs after the first instead. No goroutine is needed, so the order of events is the same on every run.
func (s *scene) meet(first, second role) error {
	var secondErr error
	pauses := 0
	firstErr := first.play(s.ctx, s.first, func() {
		if pauses++; pauses == s.point+1 {
			secondErr = second.play(s.ctx, s.second, func() {})
			s.interrupted, s.cutIn = true, !errors.Is(secondErr, contracts.ErrLockTimeout)
		}
	})
	if !s.cutIn {
		secondErr = second.play(s.ctx, s.first, func() {})
	}
	return errors.Join(firstErr, secondErr)
}
