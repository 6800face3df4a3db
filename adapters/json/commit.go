package json

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/repokit/repokit/contracts"
)

// commit appends a draft's changes to the journal as one entry, with one sync.
// Unless the error is ErrOutcomeUnknown, a commit that fails never shows.
func (c *collection) commit(d *draft) (*snapshot, error) {
	if len(d.changed) == 0 {
		return d.base, nil
	}
	entry, err := d.entry()
	if err != nil {
		return nil, err
	}
	s := *d.base
	if err := c.readyJournal(&s); err != nil {
		return nil, err
	}
	entry.Rules = d.table.rules(s.cursor.Unique)
	line := entry.Encode()
	if s.cursor.End+int64(len(line)) > c.maxJournalSize() {
		return nil, fmt.Errorf("%w: %s would pass the limit of %s; write less at once, and see that the store can fold it",
			contracts.ErrInvalid, c.paths.journal, showSize(c.maxJournalSize()))
	}
	if err := c.appendLine(line, s.cursor.End); err != nil {
		return nil, err
	}
	c.wrote = true
	s.table = d.table
	s.cursor.Advance(line, entry.Rules)
	s.journal, _ = stampOf(c.paths.journal) // the write is stored; without a stamp, the next call reads afresh
	return &s, nil
}

// readyJournal sees to it that the journal exists, ends with a sound line, and
// will be found after a crash together with the file that it builds on.
func (c *collection) readyJournal(s *snapshot) error {
	if s.cursor.End == 0 {
		if err := c.startJournal(s); err != nil {
			return err
		}
	}
	if s.journal.size > s.cursor.End {
		if err := c.cutJournal(s.cursor.End); err != nil {
			return unavailable(err)
		}
	}
	if !s.anchored {
		// Whoever last renamed these files may have died before syncing that.
		file, err := resolve(c.paths.file)
		if err != nil {
			return err
		}
		if err := c.disk.syncDir(c.dir); err != nil {
			return unavailable(err)
		}
		if dir := filepath.Dir(file); dir != c.dir {
			if err := c.disk.syncDir(dir); err != nil {
				return unavailable(err)
			}
		}
		s.anchored = true
	}
	return nil
}

// appendLine adds a line to the journal, which ends at end, or else takes it back.
func (c *collection) appendLine(line []byte, end int64) error {
	f, err := c.disk.open(c.paths.journal, os.O_WRONLY|os.O_APPEND)
	if err != nil {
		return unavailable(err)
	}
	written, err := f.Write(line)
	if err == nil && c.durable {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err == nil {
		return nil
	}
	// A part of a line is a torn entry, which no one applies, so only a whole one must go.
	if cutErr := c.cutJournal(end); cutErr != nil && written == len(line) {
		c.doubtful = true
		return fmt.Errorf("%w: %w, and taking the write back failed: %w", contracts.ErrOutcomeUnknown, err, cutErr)
	}
	return unavailable(err)
}

func (c *collection) cutJournal(end int64) error {
	if err := c.disk.truncate(c.paths.journal, end); err != nil {
		return err
	}
	return syncFile(c.disk, c.paths.journal)
}
