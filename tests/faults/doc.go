// Package faults tests repokit's promise under real faults, through its public
// API: killed processes, crashed servers, full disks, cut connections and failover.
//
// `make test` runs it at short counts. `make soak` runs the full counts, adds
// the cases behind the soak build tag, and prints what it achieved. The flag
// -seed changes the random choices; the scheduler's stay its own.
package faults
