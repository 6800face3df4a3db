package sqlite

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	cs "github.com/repokit/repokit/adapters/internal/connstring"
)

// settings are what a connection string asks for.
type settings struct {
	path, sync string
	// inMemory means that the path names no file. If shared is set too, stores with the same path have the same database.
	inMemory, shared bool
	// mustExist means that a missing file is not created.
	mustExist bool
	// queryOnly means that the store does not write, and immutable that it does not even create a log beside the file.
	queryOnly, immutable bool

	readers     int
	statements  *int          // nil for the default
	lockTimeout time.Duration // zero for the store's
	zone        string        // of the times that raw SQL reads, or ""
	// The pragmas that are run once before the file is first written, and those for each connection.
	filePragmas, connPragmas []string

	secrets cs.Secrets
}

// pragmaCall matches the value of modernc's _pragma: name(value) or name=value.
var pragmaCall = regexp.MustCompile(`^\s*(\w+)\s*(?:\(\s*(.*?)\s*\)|=\s*(.*?))\s*;?\s*$`)

// apply takes the options of SQLite's URIs, of go-sqlite3 and of modernc's driver.
func (s *settings) apply(options []cs.Option) error {
	for i, o := range options {
		if o.Name == "_pragma" {
			call := pragmaCall.FindStringSubmatch(o.Value)
			if call == nil {
				return o.Invalid("must be such as busy_timeout(5000)")
			}
			o.Name, o.Value, o.Label = "_"+strings.ToLower(call[1]), strings.Trim(call[2]+call[3], `'"`), "the pragma "+call[1]
		}
		if level := strings.Index("0123", o.Value); len(o.Value) == 1 && level >= 0 && strings.HasPrefix(o.Name, "_sync") {
			o.Value = strings.Fields(syncLevels)[level]
		}
		options[i] = o
	}
	unknown, err := s.rules().Apply(options)
	for _, o := range unknown {
		if !o.IsForMigrations() {
			return o.Unknown("the manual lists those that SQLite takes")
		}
	}
	return err
}

const (
	syncLevels = "off normal full extra"
	switches   = "0 1 off on no yes false true"
)

func (s *settings) rules() cs.Table {
	conn, file := &s.connPragmas, &s.filePragmas
	return cs.Table{
		cs.For("_auth _auth_user _auth_pass _auth_crypt _auth_salt", cs.Refused("SQLite no longer has user authentication; protect the file by its rights")),
		cs.For("_key _rekey _hexkey _pragma_key key hexkey _cipher cipher", cs.Refused("the driver does not encrypt the file")),
		cs.For("sync _sync _synchronous", cs.OneOf(&s.sync, syncLevels)),

		// SQLite's URIs
		cs.For("mode", s.setMode),
		cs.For("cache", s.setCache),
		cs.For("vfs", s.setVFS),
		cs.For("immutable", cs.Bool(&s.immutable)),
		cs.For("nolock", cs.Fixed(false, "without locks, another process could damage the file")),

		// What the store has a mechanism of its own for
		cs.For("_busy_timeout _timeout", s.waitFor(time.Millisecond)),
		cs.For("socket_timeout", s.waitFor(time.Second)), // Prisma's name for it
		cs.For("connection_limit", cs.Int(&s.readers, 1, math.MaxInt16)),
		cs.For("_stmt_cache_size", cs.Count(&s.statements)),
		cs.For("_query_only", s.setQueryOnly),
		cs.For("_loc", s.setZone),
		cs.For("_mutex", cs.Only("no full", "those are the driver's")), // either is safe, since a connection has one user at a time

		// What the store's promises rest on
		cs.For("_journal_mode _journal", cs.Only("wal", "in other modes, readers wait for the writer")),
		cs.For("_locking_mode _locking", cs.Only("normal", "the store has several connections")),
		cs.For("_txlock", cs.Only("immediate exclusive", "a transaction that locks later fails behind another writer")),
		cs.For("_foreign_keys _fk", cs.Fixed(true, "every connection enforces foreign keys")),
		cs.For("_defer_foreign_keys _defer_fk", cs.Fixed(false, "SQLite forgets it at each commit; declare the key DEFERRABLE INITIALLY DEFERRED")),
		cs.For("_ignore_check_constraints", cs.Fixed(false, "a check keeps indexed times in order")),
		cs.For("_writable_schema", cs.Fixed(false, "it lets a statement damage the file")),
		cs.For("_time_format", cs.Only("sqlite", "times are written so that SQLite can read them")),

		// What is SQLite's own business
		pragma(file, "_page_size", number),
		pragma(file, "_auto_vacuum _vacuum", words("0 1 2 none full incremental")),
		pragma(conn, "_cache_size", number),
		pragma(conn, "_mmap_size", number),
		pragma(conn, "_journal_size_limit", number),
		pragma(conn, "_wal_autocheckpoint", number),
		pragma(conn, "_analysis_limit", number),
		pragma(conn, "_temp_store", words("0 1 2 default file memory")),
		pragma(conn, "_secure_delete", words(switches+" fast")),
		pragma(conn, "_case_sensitive_like _cslike", words(switches)),
		pragma(conn, "_recursive_triggers _rt", words(switches)),
		pragma(conn, "_trusted_schema", words(switches)),
		pragma(conn, "_cell_size_check", words(switches)),
		pragma(conn, "_fullfsync", words(switches)),
	}
}

// pragma returns the rule of an option whose first name is that of a pragma. The check keeps SQL out of the value.
func pragma(to *[]string, names string, check cs.Setter) cs.Rule {
	name, _, _ := strings.Cut(names[1:], " ")
	return cs.For(names, func(value string) error {
		*to = append(*to, fmt.Sprintf("PRAGMA %s = %s", name, value))
		return check(value)
	})
}

func words(values string) cs.Setter { return cs.OneOf(new(string), values) }

func number(value string) error {
	if _, err := strconv.ParseInt(value, 10, 64); err != nil {
		return errors.New("must be a number")
	}
	return nil
}

func (s *settings) setMode(value string) error {
	err := cs.OneOf(&value, "ro rw rwc memory")(value)
	s.queryOnly, s.mustExist, s.inMemory = value == "ro", value == "rw", value == "memory"
	return err
}

// setCache matters only in memory. Connections to a file see the same data either way, and sharing their pages would make them wait for each other.
func (s *settings) setCache(value string) error {
	err := cs.OneOf(&value, "shared private")(value)
	s.shared = value == "shared"
	return err
}

func (s *settings) setVFS(value string) error {
	if value == "memdb" {
		s.inMemory, s.shared = true, s.shared || strings.HasPrefix(s.path, "/")
		return nil
	}
	return cs.Only("unix win32 memdb", "others do not lock the file as other processes do")(value)
}

func (s *settings) setQueryOnly(value string) error {
	on := false
	err := cs.Bool(&on)(value)
	s.queryOnly = s.queryOnly || on
	return err
}

// waitFor sets the lock timeout, for which zero is the shortest that a store has.
func (s *settings) waitFor(unit time.Duration) cs.Setter {
	return func(value string) error {
		err := cs.Units(&s.lockTimeout, unit)(value)
		s.lockTimeout = max(s.lockTimeout, time.Millisecond)
		return err
	}
}

func (s *settings) setZone(name string) error {
	if _, err := time.LoadLocation(name); err != nil && !strings.EqualFold(name, "auto") {
		return errors.New("must be auto or the name of a time zone")
	}
	s.zone = name
	return nil
}
