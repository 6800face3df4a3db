package mycatalogue

import (
	"fmt"
	"hash/fnv"

	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// session is what a description depends on, of the session that reads it. An application's SQL can change both, with USE and SET ROLE.
type session struct{ database, role string }

func readSession(c *sqlconn.Conn) (session, error) {
	rows, err := query(c, "SELECT DATABASE(), CURRENT_USER(), CURRENT_ROLE()")
	if err != nil {
		return session{}, err
	}
	return session{database: rows[0].text(0), role: rows[0].text(1) + " " + rows[0].text(2)}, nil
}

// resolve returns the database that a collection's name means, or "" if there is none.
func (s session) resolve(c *sqlconn.Conn, database, table string) (string, error) {
	switch {
	case database == "" && s.database == "":
		return "", fmt.Errorf("%w: the connection has no database; name one in the URL, or call the collection %q", contracts.ErrSchema, "database."+table)
	case database == "", database == s.database:
		return s.database, nil
	}
	return FindDatabase(c, database)
}

// FindDatabase returns the server's spelling of a database's name, or "" if it has no such database.
func FindDatabase(c *sqlconn.Conn, name string) (string, error) {
	const list = "SELECT SCHEMA_NAME FROM information_schema.SCHEMATA"
	found, err := resolve(c, "database", name, list+" WHERE SCHEMA_NAME = "+mytext.Text(name))
	if found != "" || err != nil {
		return found, err
	}
	return resolve(c, "database", name, list)
}

// access leaves Unlockable to the caller. unqualified means that the collection's name has no database.
func (s session) access(unqualified bool) sqltable.Access {
	hash := fnv.New64a()
	if unqualified {
		_, _ = hash.Write([]byte(s.database))
	}
	return sqltable.Access{ID: int64(hash.Sum64()), Role: s.role}
}

// Access returns what a collection's name means to a session now, given the description that some session has read of it.
func Access(c *sqlconn.Conn, server mytext.Server, database string, known *sqltable.Stored) (sqltable.Access, error) {
	session, err := readSession(c)
	if err != nil {
		return sqltable.Access{}, err
	}
	access := session.access(database == "")
	if !known.Unlockable || known.View || access.ID != known.ID || access.Role != known.Role {
		access.Unlockable = known.View // if that is wrong for another database or role, the store finds no such description, and reads one
		return access, nil
	}
	stored, _, err := Describe(c, server, database, known.Name) // a privilege may have been granted since
	if stored == nil {
		return sqltable.Access{}, err
	}
	return stored.Access, nil
}
