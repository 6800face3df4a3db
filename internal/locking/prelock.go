package locking

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// Prelock begins an attempt with the names that earlier ones have asked for.
func (p *Policy) Prelock(ctx context.Context, s Session) error {
	h := s.Held()
	if h == nil || h.Asked == nil {
		return nil
	}
	asked := h.Asked.names[:h.Asked.prelockNames]
	// A name is not needed beside a stronger one, or beside the lock that stands for all.
	wanted := slices.DeleteFunc(slices.Clone(asked), func(n name) bool {
		all := wholeName(n.collection, purposeAll, false)
		return slices.ContainsFunc(asked, func(other name) bool {
			return !n.covers(other) && (other.covers(n) || n.Purpose != purposeTurn && other.covers(all))
		})
	})
	for names := range runs(wanted, func(x, y name) bool { return x.collection == y.collection && compareNames(x, y) == 0 }) {
		if len(h.names)+len(names) > maxNames { // the attempts may have asked for different ones
			names = slices.DeleteFunc(names, func(n name) bool { return n.Values != nil })
		}
		if len(names) > 0 {
			if err := p.lockNames(ctx, s, names, true); err != nil {
				return err
			}
		}
	}
	return nil
}

// prelockRows locks the rows that earlier attempts have asked for, just before the attempt's first row.
// By then the application's SQL has chosen the role and the search path under which it had asked for them.
func (p *Policy) prelockRows(ctx context.Context, s Session) error {
	h := s.Held()
	if h == nil || h.prelocked || h.Asked == nil || h.Asked.prelockRows == 0 {
		return nil
	}
	err := p.givingWay(ctx, s, canUnlock(s, Work{}), func(mayReplay bool) error {
		for rows := range runs(h.Asked.rows[:h.Asked.prelockRows], func(x, y row) bool { return x.collection == y.collection && x.shared == y.shared }) {
			keys := make([]adapters.Key, len(rows))
			for i, r := range rows {
				keys[i] = r.key
			}
			// A table that is missing was found under a search path that the application has yet to choose.
			if err := p.lockKeys(ctx, s, rows[0].collection, keys, rows[0].shared, mayReplay); err != nil && !errors.Is(err, contracts.ErrSchema) {
				return err
			}
		}
		return nil
	})
	h.prelocked, h.lostPrelock = true, errors.Is(err, contracts.ErrDeadlock) && !h.gaveWay
	return err
}

// runs yields each stretch of a list whose elements belong together.
func runs[E any](list []E, together func(x, y E) bool) iter.Seq[[]E] {
	return func(yield func([]E) bool) {
		for start, end := 0, 1; start < len(list); end++ {
			if end < len(list) && together(list[start], list[end]) {
				continue
			}
			if !yield(list[start:end]) {
				return
			}
			start = end
		}
	}
}
