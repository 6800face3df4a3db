package pgsession

import (
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// checkPgpool refuses a Pgpool-II that may answer reads from its cache or from a standby, even a standby that
// is down for the moment. Such a read misses writes that were acknowledged before it, and is no part of its transaction.
func checkPgpool(c *sqlconn.Conn) (found bool, err error) {
	nodes, err := show(c, "SHOW pool_nodes /* asks whether this is Pgpool-II; an error here is harmless */")
	if err != nil || len(nodes) == 0 {
		return false, err
	}
	settings := map[string]string{}
	for _, name := range []string{"memory_cache_enabled", "load_balance_mode", "backend_clustering_mode"} {
		rows, err := show(c, "PGPOOL SHOW "+name)
		if err != nil {
			return true, err
		}
		for _, row := range rows {
			settings[name] = row[name]
		}
	}
	balances := settings["load_balance_mode"] != "off" && settings["backend_clustering_mode"] != "raw"
	switch {
	case settings["memory_cache_enabled"] == "on":
		return true, fmt.Errorf("%w: Pgpool-II answers reads from a cache, which misses what triggers and other programs write; "+
			"set its memory_cache_enabled to off", contracts.ErrNotSupported)
	case balances && len(slices.DeleteFunc(nodes, isSpare)) > 1:
		return true, fmt.Errorf("%w: Pgpool-II sends reads to a standby, which may lack acknowledged writes; "+
			"set its load_balance_mode to off, or name the servers themselves in the URL", contracts.ErrNotSupported)
	}
	return true, nil
}

// isSpare reports whether a node gets neither writes nor reads.
func isSpare(node map[string]string) bool {
	weight, _ := strconv.ParseFloat(node["lb_weight"], 64) // zero if there is none
	return !slices.Contains([]string{"primary", "main", "master"}, node["role"]) && weight == 0 && node["load_balance_node"] != "true"
}

// show returns the rows of a command by the names of their columns, and none if the command is
// unknown. It uses the driver directly, because c would take that error for a changed table and give up the connection.
func show(c *sqlconn.Conn, command string) (table []map[string]string, err error) {
	rows, err := query(c.Detached(), c.Driver(), command)
	if err == nil {
		row := make([]driver.Value, len(rows.Columns()))
		for err = rows.Next(row); err == nil; err = rows.Next(row) {
			named := map[string]string{}
			for i, name := range rows.Columns() {
				named[name] = sqlconn.Text(row[i])
			}
			table = append(table, named)
		}
		_ = rows.Close() // Next has told how they ended
	}
	if errors.Is(err, io.EOF) || c.Dialect().Classify(err).Cause != sqlconn.Disconnected {
		return table, nil
	}
	return nil, c.Fail(err)
}
