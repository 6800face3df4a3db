package pgsession

// A commit that is cancelled while it waits for a synchronous standby succeeds,
// though a failover would lose it. The server's only sign of that is a warning.
const (
	// standbyWait is the server's routine that sends the warning. Unlike its text, that is never translated.
	standbyWait = "SyncRepWaitForLSN"
	// hearWarnings undoes a setting under which the server keeps the warning to itself.
	hearWarnings = "client_min_messages = warning"
)

// Notice takes note of a notice, given the name of the server's routine that sent it.
func (s *Session) Notice(routine string) { s.warned = s.warned || routine == standbyWait }

// BeforeCommit turns warnings on last of all, whatever the transaction has set.
func (s *Session) BeforeCommit() string {
	if s.withoutStandby {
		return ""
	}
	return "SET LOCAL " + hearWarnings + "; "
}

func (s *Session) CommitSQL() string { return s.BeforeCommit() + "COMMIT" }

// Unconfirmed does not count on the warning after a cancel request of the
// session's own, since the statement that commits can itself turn warnings off.
func (s *Session) Unconfirmed() bool {
	warned := s.warned
	s.warned = false
	return warned || !s.withoutStandby && s.cancelled.Load()
}
