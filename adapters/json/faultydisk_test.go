package json

import (
	"maps"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

// faultyDisk works on real files in one directory. It fails the calls that it
// is told to, and keeps track of what a power cut would leave.
type faultyDisk struct {
	// before is asked ahead of each call, and its error fails the call.
	before func(call, name string) error
	// leaky means that a sync that fails has reached the disk all the same.
	leaky bool
	// live and synced are the directory now, and at its last sync.
	live, synced map[string]*inode
}

type inode struct{ synced string }

func newFaultyDisk(t testing.TB, f folder) *faultyDisk {
	d := &faultyDisk{before: func(string, string) error { return nil }, live: map[string]*inode{}}
	for name, content := range f.files(t) {
		d.live[name] = &inode{synced: content}
	}
	d.synced = maps.Clone(d.live)
	return d
}

// images returns what a crash may leave: everything, only what was synced, and
// the newest names with only the content that was synced.
func (d *faultyDisk) images(t testing.TB, f folder) map[string]map[string]string {
	image := func(names map[string]*inode) map[string]string {
		files := map[string]string{}
		for name, node := range names {
			files[name] = node.synced
		}
		return files
	}
	return map[string]map[string]string{"kill": f.files(t), "power cut": image(d.synced), "power cut, names kept": image(d.live)}
}

func (d *faultyDisk) open(path string, flag int) (diskFile, error) {
	name := filepath.Base(path)
	if err := d.before("open", name); err != nil {
		return nil, err
	}
	f, err := osDisk{}.open(path, flag)
	if err != nil {
		return nil, err
	}
	if d.live[name] == nil {
		d.live[name] = &inode{}
	}
	return &faultyFile{diskFile: f, disk: d, path: path}, nil
}

func (d *faultyDisk) rename(from, to string) error {
	if err := d.before("rename", filepath.Base(to)); err != nil {
		return err
	}
	d.live[filepath.Base(to)] = d.live[filepath.Base(from)]
	delete(d.live, filepath.Base(from))
	return os.Rename(from, to)
}

func (d *faultyDisk) remove(path string) error {
	if err := d.before("remove", filepath.Base(path)); err != nil {
		return err
	}
	delete(d.live, filepath.Base(path))
	return os.Remove(path)
}

func (d *faultyDisk) truncate(path string, size int64) error {
	if err := d.before("truncate", filepath.Base(path)); err != nil {
		return err
	}
	return os.Truncate(path, size)
}

func (d *faultyDisk) syncDir(string) error {
	err := d.before("sync", ".")
	if err == nil || d.leaky {
		d.synced = maps.Clone(d.live)
	}
	return err
}

type faultyFile struct {
	diskFile
	disk *faultyDisk
	path string
}

// Write gets halfway before it fails.
func (f *faultyFile) Write(data []byte) (int, error) {
	if err := f.disk.before("write", filepath.Base(f.path)); err != nil {
		written, _ := f.diskFile.Write(data[:len(data)/2])
		return written, err
	}
	return f.diskFile.Write(data)
}

func (f *faultyFile) WriteString(text string) (int, error) { return f.Write([]byte(text)) }

func (f *faultyFile) Sync() error {
	name := filepath.Base(f.path)
	err := f.disk.before("sync", name)
	if err == nil || f.disk.leaky {
		content, readErr := os.ReadFile(f.path)
		if readErr != nil {
			return readErr
		}
		f.disk.live[name].synced = string(content)
	}
	return err
}

// failCalls fails count calls, from the one numbered first on, and counts all in calls.
func failCalls(first, count int, calls *int) func(string, string) error {
	return func(string, string) error {
		if *calls++; *calls >= first && *calls-first < count {
			return syscall.EIO
		}
		return nil
	}
}

// unsynced is a real disk without the wait, for tests that never cut the power.
type unsynced struct{ osDisk }

func (d unsynced) open(path string, flag int) (diskFile, error) {
	f, err := d.osDisk.open(path, flag)
	return unsyncedFile{f}, err
}

func (unsynced) syncDir(string) error { return nil }

type unsyncedFile struct{ diskFile }

func (unsyncedFile) Sync() error { return nil }
