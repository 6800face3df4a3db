// Package isolation checks what concurrent transactions see of each other: the
// manual's table of anomalies, and the races of package programs between processes.
package isolation
