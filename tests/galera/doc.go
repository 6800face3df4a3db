// Package galera tests repokit on a Galera cluster of three MariaDB nodes, which are killed, cut off
// and frozen while several processes work. Its tests are behind the build tag soak; `make soak` runs them.
package galera
