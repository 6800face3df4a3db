// Package sharing tests repokit inside an application that has transactions, a pool and a tracer of its own.
package sharing
