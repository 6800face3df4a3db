package sqlite

import (
	"fmt"
	"io/fs"
	"os"

	"github.com/repokit/repokit/contracts"
)

// mode is how a connection reaches the file, in the words of SQLite's URLs.
type mode string

const (
	readWrite mode = "mode=rw"
	readOnly  mode = "mode=ro"
	immutable mode = "mode=ro&immutable=1"
)

var errRewritten = fmt.Errorf("%w: the read-only file was written to while it was being read; try again", contracts.ErrUnavailable)

// reader watches the file for a connection that may not write it.
//
// A file in logging mode has no log while nobody has it open. A reader must not
// create one, for its owner could not write to that. So it opens the file as
// immutable, which SQLite never looks at again, and gives way to a new connection
// once the owner has made a log. Its pin keeps that log from going unseen.
type reader struct {
	path    string
	inode   *inode
	found   fs.FileInfo
	logging bool
	mode    mode
}

// watch pins a file, and chooses the mode to open it in.
func watch(path string, n *inode) (r *reader, err error) {
	if err := n.pin(path); err != nil {
		return nil, err
	}
	r = &reader{path: path, inode: n, mode: readOnly}
	if r.found, err = os.Stat(path); err == nil {
		r.logging, err = n.logging()
	}
	if err != nil {
		n.unpin()
		return nil, err
	}
	if r.logging && !r.hasLog() {
		r.mode = immutable
	}
	return r, nil
}

// hasLog counts an empty log only once its owner has made the index for it.
func (r *reader) hasLog() bool {
	log, err := os.Stat(r.path + logSuffix)
	if err == nil && log.Size() == 0 {
		_, err = os.Stat(r.path + indexSuffix)
	}
	return !os.IsNotExist(err)
}

// stale reports that the mode is no longer the right one.
func (r *reader) stale() bool {
	switch {
	case r.mode == immutable:
		return r.hasLog() || r.check() != nil
	case r.logging:
		return false // SQLite has the log open, and keeps it there
	}
	logging, err := r.inode.logging()
	return logging || err != nil
}

// check fails if what the connection has read may be a mix of two states of the file.
func (r *reader) check() error {
	if r.mode != immutable {
		return nil
	}
	now, err := os.Stat(r.path)
	if err != nil || !os.SameFile(now, r.found) || now.Size() != r.found.Size() || !now.ModTime().Equal(r.found.ModTime()) {
		return errRewritten
	}
	return nil
}
