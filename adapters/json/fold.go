package json

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/repokit/repokit/adapters/json/internal/journal"
	"github.com/repokit/repokit/contracts"
)

var errEdited = fmt.Errorf("%w: the file was edited while it was being saved", contracts.ErrUnavailable)

// foldIfDue folds a journal that has outgrown the file, which spreads the cost
// of a fold over as many writes as the file is large. The writes are stored
// whether or not that works, so a failure only puts off the next try.
func (c *collection) foldIfDue() {
	s := c.current.Load()
	due := max(c.foldSize, s.file.size)
	if !s.cursor.Pending() || s.cursor.End < max(due, c.foldAfter) {
		return
	}
	if _, err := c.publish(c.fold(s, true)); err != nil {
		c.foldAfter = s.cursor.End + due/4
	}
}

// fold writes a snapshot to the collection's file, and then empties the journal.
// A crash between the two leaves entries whose records the file already has,
// and replaying those changes nothing.
func (c *collection) fold(s *snapshot, keepJournal bool) (*snapshot, error) {
	if s.table.size > c.maxSize {
		return nil, c.tooLarge()
	}
	if s.cursor.Pending() {
		// The file must not get ahead of the journal, or it would look edited.
		if err := syncFile(c.disk, c.paths.journal); err != nil {
			return nil, unavailable(err)
		}
	}
	folded := &snapshot{table: s.table.rendered(), stamps: s.stamps, cursor: s.cursor}
	folded.sum = sumOfText(folded.table.source)
	err := replaceFile(c.disk, c.paths.file, c.paths.file, folded.table.source, func() error { return c.checkUnedited(s) })
	if err != nil {
		return nil, err
	}
	switch {
	case s.table.lastKey > 0 || len(s.table.uniques) > 0 || keepJournal && s.journal.exists:
		err = c.startJournal(folded)
		folded.anchored = true
	case s.journal.exists:
		folded.cursor, folded.journal = journal.Cursor{}, stamp{}
		if err = unavailable(c.disk.remove(c.paths.journal)); err == nil {
			// If it came back after a crash, it would clash with later edits.
			err = unavailable(c.disk.syncDir(c.dir))
		}
	}
	if err != nil {
		return nil, err
	}
	c.doubtful, c.foldAfter = false, 0
	folded.file, err = stampOf(c.paths.file) // not settled, so the content is checked before it is trusted
	folded.anchored = folded.anchored && folded.file.mode == s.file.mode
	return folded, err
}

// checkUnedited is the last look at the file before a fold replaces it.
func (c *collection) checkUnedited(s *snapshot) error {
	now, err := stampOf(c.paths.file)
	if err == nil && (now != s.file || now.exists && !c.sameFile(s, now)) {
		return errEdited
	}
	return err
}

// startJournal replaces the journal by one without entries.
func (c *collection) startJournal(s *snapshot) (err error) {
	rules := s.table.rules(nil)
	header := journal.Header(rules)
	if err := replaceFile(c.disk, c.paths.journal, c.paths.file, string(header), nil); err != nil {
		return err
	}
	s.cursor = journal.Cursor{}
	s.cursor.Advance(header, rules)
	s.journal, err = stampOf(c.paths.journal)
	return err
}

// close folds what is pending, whoever wrote it. A store that has only read
// does not mind if it cannot.
func (c *collection) close() error {
	const attempts, lockTimeout = 3, 5 * time.Second
	ctx, w := context.Background(), newWait(lockTimeout, nil)
	if err := c.lock.enter(ctx, w); err != nil {
		return err
	}
	defer c.lock.leave()
	err := errEdited
	for i := 0; i < attempts && errors.Is(err, errEdited); i++ {
		err = c.foldPending(ctx, w)
	}
	if !c.wrote {
		return nil
	}
	return err
}

func (c *collection) foldPending(ctx context.Context, w wait) error {
	s := c.current.Load()
	if s == nil || !c.mayBePending(s) {
		return nil
	}
	s, err := c.refreshExclusive(ctx, w, s)
	if err == nil && s.cursor.Pending() {
		_, err = c.fold(s, false)
	}
	return err
}

// mayBePending reports whether the journal may be more than its header. It needs no lock.
func (c *collection) mayBePending(known *snapshot) bool {
	now, err := stampOf(c.paths.journal)
	return err != nil || now.exists && (known.cursor.Pending() || now != known.journal)
}
