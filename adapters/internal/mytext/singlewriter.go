package mytext

// SingleWriter is the variable by which a session says that all programs write through the same node of its Galera cluster.
const SingleWriter = "@repokit_single_writer"
