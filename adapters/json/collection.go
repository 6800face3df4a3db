package json

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/repokit/repokit/adapters/json/internal/journal"
)

// collection keeps one collection's files and its copy in memory in step.
type collection struct {
	settings
	paths  paths
	closed <-chan struct{}
	lock   lock

	// current is nil until a schema has been prepared. It is set by whoever has the turn.
	current atomic.Pointer[snapshot]
	// writing means that this store holds the file lock and has caught up, so
	// that readers need not wait: the journal holds nothing that they must see.
	writing atomic.Bool

	// The rest belongs to whoever has the turn.

	// wrote means that this store has appended to the journal.
	wrote bool
	// doubtful means that the disk may hold another journal than the one that can be read.
	doubtful bool
	// foldAfter is the journal's size at which to try again a fold that failed.
	foldAfter int64
}

// snapshot is a collection at one moment, and the state of the files that it
// came from. It never changes once it is current.
type snapshot struct {
	table *table
	stamps
	sum    uint64 // of the file's content
	cursor journal.Cursor
	// settled means that the same stamps prove the same content.
	settled bool
	// anchored means that these files were found writable, and their names synced.
	anchored bool
}

type stamps struct{ file, journal stamp }

func (c *collection) readStamps() (s stamps, err error) {
	if s.file, err = stampOf(c.paths.file); err == nil {
		s.journal, err = stampOf(c.paths.journal)
	}
	return s, err
}

// snapshotToRead returns the collection as it is now. If nothing has changed, it takes no lock and opens no file.
func (c *collection) snapshotToRead(ctx context.Context, timeout time.Duration) (*snapshot, error) {
	if err := ended(ctx, c.closed); err != nil {
		return nil, err
	}
	writing := c.writing.Load() // first: it vouches for no snapshot older than itself
	s := c.current.Load()
	if now, err := c.readStamps(); err == nil && s.settled && now.file == s.file && (writing || now.journal == s.journal) {
		return s, nil
	}
	w := newWait(timeout, c.closed)
	if err := c.lock.enter(ctx, w); err != nil {
		return nil, err
	}
	defer c.lock.leave()
	return c.publish(c.refreshShared(ctx, w, c.current.Load()))
}

// refreshShared refreshes a snapshot while no one writes, so that it holds no write that may yet fail.
func (c *collection) refreshShared(ctx context.Context, w wait, known *snapshot) (*snapshot, error) {
	defer c.lock.unlock()
	locked, err := c.lock.share(ctx, w)
	if err == nil && !locked {
		// Without lock files there is no writer, unless the first one comes meanwhile.
		s, readErr := c.refresh(ctx, known)
		if locked, err = c.lock.share(ctx, w); err == nil && !locked {
			return s, readErr
		}
	}
	if err != nil {
		return nil, err
	}
	return c.refresh(ctx, known)
}

// lockToWrite takes the turn and the file lock, and catches up. Unless it fails, the caller must call release.
func (c *collection) lockToWrite(ctx context.Context, w wait) (*snapshot, error) {
	if err := c.lock.enter(ctx, w); err != nil {
		return nil, err
	}
	s, err := c.publish(c.refreshExclusive(ctx, w, c.current.Load()))
	if err != nil {
		c.release()
		return nil, err
	}
	c.writing.Store(true)
	return s, nil
}

func (c *collection) release() {
	c.writing.Store(false)
	c.lock.leave()
}

// refreshExclusive takes the file lock for the rest of the turn, and refreshes a snapshot that is to be written to.
func (c *collection) refreshExclusive(ctx context.Context, w wait, known *snapshot) (*snapshot, error) {
	if err := c.lock.exclude(ctx, w, c.checkWritable); err != nil {
		return nil, err
	}
	s, err := c.refresh(ctx, known)
	if err == nil && !s.anchored {
		err = c.checkWritable()
	}
	if err == nil && c.doubtful {
		return c.fold(s, true)
	}
	return s, err
}

func (c *collection) checkWritable() error {
	return checkWritable(c.dir, c.paths.file, c.paths.journal)
}

// publish makes a snapshot current, unless it comes with an error.
func (c *collection) publish(s *snapshot, err error) (*snapshot, error) {
	if err != nil {
		return nil, err
	}
	c.current.Store(s)
	return s, nil
}
