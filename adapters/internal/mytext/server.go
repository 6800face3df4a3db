package mytext

// Server is what statements depend on, of the server that they go to.
type Server struct {
	// MariaDB is false for MySQL and its other forks.
	MariaDB bool
	// Version is major*10000 + minor*100 + patch.
	Version int
	// MaxPacket is max_allowed_packet, which bounds a statement with its arguments.
	MaxPacket int
}

// ExactCollation names the collation of utf8mb4 that compares by code point and does not pad.
func (s Server) ExactCollation() string {
	if s.MariaDB {
		return "utf8mb4_nopad_bin"
	}
	return "utf8mb4_0900_bin"
}
