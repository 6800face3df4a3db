package json

import (
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/repokit/repokit/contracts"
)

// stamp is what shows, without reading a file, that it has changed. That of a missing file is zero.
type stamp struct {
	exists, regular bool
	mode            fs.FileMode
	inode           uint64
	size            int64
	// modified and changed are Unix nanoseconds. A program can set the first back, but not the second.
	modified, changed int64
}

// A file system's clock moves in ticks: up to 16 ms where it keeps fractions of a second, and else up to 2 s.
const (
	fineTick   = 20 * time.Millisecond
	coarseTick = 2*time.Second + fineTick
)

func stampOf(path string) (stamp, error) {
	s, err := readStamp(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return stamp{}, nil
	case err != nil:
		return stamp{}, unavailable(err)
	case !s.regular:
		return stamp{}, fmt.Errorf("%w: %s is not a regular file", contracts.ErrCorrupt, path)
	}
	return s, nil
}

// settledAt reports whether every change from that moment on alters the stamp.
// One in the same tick as the last, and of the same size, would not.
func (s stamp) settledAt(now time.Time) bool {
	tick := fineTick
	if s.changed%int64(time.Second) == 0 {
		tick = coarseTick
	}
	return now.Sub(time.Unix(0, s.changed)).Abs() > tick
}

var contentSeed = maphash.MakeSeed()

// sumOf returns a hash of a file's content, as sumOfText does.
func sumOf(path string, s stamp) (uint64, error) {
	var hash maphash.Hash
	hash.SetSeed(contentSeed)
	err := copyFile(&hash, path, 0, s.size)
	return hash.Sum64(), err
}

func sumOfText(content string) uint64 { return maphash.String(contentSeed, content) }

// copyFile copies the part of a file between two offsets, or as much of it as is left.
func copyFile(dst io.Writer, path string, from, to int64) error {
	if from >= to {
		return nil
	}
	f, err := os.Open(path)
	if err != nil {
		return unavailable(err)
	}
	// The limit keeps the buffer of a short copy short.
	_, err = io.Copy(dst, io.LimitReader(io.NewSectionReader(f, from, to-from), to-from))
	return unavailable(errors.Join(err, f.Close()))
}
