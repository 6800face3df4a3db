package json

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/repokit/repokit/contracts"
)

// refresh returns the collection as its files have it now, reading no more of
// them than has changed since a known snapshot.
//
// Editors and git take no lock, and save in steps: they empty or remove the
// file, then fill it. So what was read counts only if the stamps held still,
// and a file that is suddenly broken or empty is given a moment to come right.
func (c *collection) refresh(ctx context.Context, known *snapshot) (*snapshot, error) {
	const attempts = 10
	for range attempts {
		now := time.Now()
		before, err := c.readStamps()
		if err != nil {
			return nil, err
		}
		if known.settled && before == known.stamps {
			return known, nil
		}
		s, err := c.read(known, before)
		emptied := err == nil && s.table.source == "" && known.table.source != ""
		if (emptied || errors.Is(err, contracts.ErrCorrupt)) && (!before.file.exists || !before.file.settledAt(now)) {
			time.Sleep(fineTick)
		}
		if after, afterErr := c.readStamps(); afterErr == nil && after == before {
			if err == nil {
				// A torn entry is the only part of a journal that is ever overwritten.
				s.settled = s.file.settledAt(now) && (s.cursor.End == s.journal.size || s.journal.settledAt(now))
			}
			return s, err
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
	}
	return nil, fmt.Errorf("%w: %s keeps changing while it is read", contracts.ErrUnavailable, c.paths.file)
}

func (c *collection) read(known *snapshot, now stamps) (*snapshot, error) {
	if now.file.size > c.maxSize {
		return nil, c.tooLarge()
	}
	if now.journal.size > c.maxJournalSize() {
		return nil, fmt.Errorf("%w: %s is past the limit of %s", contracts.ErrInvalid, c.paths.journal, showSize(c.maxJournalSize()))
	}
	s := *known
	if c.sameFile(known, now.file) && c.sameJournal(known, now.journal) {
		s.anchored = s.anchored && now.file == s.file && now.journal.mode == s.journal.mode
		s.stamps = now
		if s.cursor.End == now.journal.size {
			return &s, nil
		}
		s.table = s.table.clone()
		if err := c.readJournal(&s); err == nil && s.table.checkUniques() == nil {
			return &s, nil
		}
		// Reading afresh finds the same fault, or shows that there is none.
	}
	return c.readAll(known.table, now)
}

// sameFile reports whether the collection's file still has a snapshot's content.
func (c *collection) sameFile(known *snapshot, now stamp) bool {
	if !now.exists || !known.file.exists || now.size != known.file.size {
		return false
	}
	if known.settled && now == known.file {
		return true
	}
	sum, err := sumOf(c.paths.file, now)
	return err == nil && sum == known.sum
}

// sameJournal reports whether the journal is a snapshot's, at most with more at its end.
func (c *collection) sameJournal(known *snapshot, now stamp) bool {
	if known.cursor.End == 0 {
		return true
	}
	if now.size <= known.cursor.End && now != known.journal {
		return false
	}
	var header strings.Builder
	err := copyFile(&header, c.paths.journal, 0, int64(len(known.cursor.Header)))
	return err == nil && header.String() == known.cursor.Header
}

// readAll reads both files into a table with the key and the indexes of another.
func (c *collection) readAll(like *table, now stamps) (*snapshot, error) {
	if !now.file.exists {
		if err := c.checkReachable(); err != nil {
			return nil, err
		}
	}
	var content strings.Builder
	content.Grow(int(now.file.size))
	if err := copyFile(&content, c.paths.file, 0, now.file.size); err != nil {
		return nil, err
	}
	s := &snapshot{table: newTable(c.paths.file, like.keys.Codec), stamps: now, sum: sumOfText(content.String())}
	s.table.lastKey = like.lastKey
	if err := s.table.parse(content.String()); err != nil {
		return nil, err
	}
	if err := c.readJournal(s); err != nil {
		return nil, err
	}
	s.table.addUniques(like.rules(nil).Unique)
	return s, s.table.checkUniques()
}

func (c *collection) readJournal(s *snapshot) error {
	data := bytes.NewBuffer(make([]byte, 0, s.journal.size-s.cursor.End+bytes.MinRead))
	if err := copyFile(data, c.paths.journal, s.cursor.End, s.journal.size); err != nil {
		return err
	}
	return s.table.replay(c.paths.journal, &s.cursor, data.Bytes())
}

// checkReachable tells a file that was deleted, which is an empty collection,
// from one whose directory or link leads nowhere, as on a volume that is not mounted.
func (c *collection) checkReachable() error {
	if _, err := os.Stat(c.dir); err != nil {
		return unavailable(err)
	}
	_, err := resolve(c.paths.file)
	return err
}

// maxJournalSize has room for a journal that is due to be folded, and then for one write that replaces every record.
func (c *collection) maxJournalSize() int64 { return 4 * c.maxSize }

func (c *collection) tooLarge() error {
	return fmt.Errorf("%w: %s cannot be larger than the limit of %s", contracts.ErrInvalid, c.paths.file, showSize(c.maxSize))
}

func showSize(size int64) string {
	if size%(1<<30) == 0 {
		return fmt.Sprintf("%d GiB", size>>30)
	}
	return fmt.Sprintf("%d bytes", size)
}
