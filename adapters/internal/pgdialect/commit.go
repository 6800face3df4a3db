package pgdialect

import (
	"errors"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// A commit that is cancelled while it waits for a synchronous standby succeeds,
// though a failover would lose it. The server's only sign of that is a warning.
const (
	// standbyWait is the server's routine that sends the warning. Unlike its text, that is never translated.
	standbyWait = "SyncRepWaitForLSN"
	// hearWarnings undoes a setting under which the server keeps the warning to itself.
	hearWarnings      = "client_min_messages = warning"
	hearWarningsLocal = "SET LOCAL " + hearWarnings
)

var errStandbySkipped = errors.New("the commit stopped waiting for the synchronous standby")

// Notice takes note of a notice, given the name of the server's routine that sent it.
func (d *Conn) Notice(routine string) { d.warned = d.warned || routine == standbyWait }

// SetCancelling tells whether a cancel request has been sent in the present call. Any goroutine may call it.
func (d *Conn) SetCancelling(sent bool) { d.cancelling.Store(sent) }

// Commit turns warnings on last of all, whatever the transaction has set.
func (d *Conn) Commit(batch []sqlconn.Step, readOnly bool) []sqlconn.Step {
	if !readOnly && !d.WithoutStandby {
		batch = append(batch, sqlconn.Command(hearWarningsLocal))
	}
	return append(batch, sqlconn.Command("COMMIT"))
}

// BeforeCommit returns what Commit sends ahead of COMMIT, as text to put into an application's SQL.
func (d *Conn) BeforeCommit() string {
	if d.WithoutStandby {
		return ""
	}
	return hearWarningsLocal + "; "
}

// CommitDoubt does not count on the warning after a cancel request of the
// session's own, since the statement that commits can itself turn warnings off.
func (d *Conn) CommitDoubt() error {
	warned := d.warned
	d.warned = false
	if warned || !d.WithoutStandby && d.cancelling.Load() {
		return errStandbySkipped
	}
	return nil
}
