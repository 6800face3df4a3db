package collection

import (
	"fmt"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

var (
	errReadOnly = fmt.Errorf("%w: the repository was opened with ReadOnly", contracts.ErrNotSupported)
	errView     = fmt.Errorf("%w: a view can only be read", contracts.ErrNotSupported)

	plainStorage adapters.Storage
)

// Learn takes note of what the adapter has found.
func (c *Collection) Learn(found adapters.Storage) {
	c.storage.Store(&found)
	c.Mapping.SetSteps(found.Steps)
}

// Storage returns what the adapter last found. It is read-only.
func (c *Collection) Storage() *adapters.Storage {
	if found := c.storage.Load(); found != nil {
		return found
	}
	return &plainStorage
}

// Step returns the finest difference between two times in a column.
func (c *Collection) Step(column int) time.Duration {
	if steps := c.Storage().Steps; steps != nil {
		return max(steps[column], time.Microsecond)
	}
	return time.Microsecond
}

// Writable returns why nothing may be written to the collection, or nil.
func (c *Collection) Writable() error {
	switch {
	case c.Schema.ReadOnly:
		return errReadOnly
	case c.Storage().View:
		return errView
	}
	return nil
}
