package pgdialect

import (
	"strings"

	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// violation reads the fields of an error that refuses a row. It relies on no text that the server translates.
func (e ServerError) violation() *sqlconn.Violation {
	v := &sqlconn.Violation{Namespace: e.Schema, Table: e.Table, Constraint: e.Constraint, Trace: e.Where}
	switch {
	case e.State == uniqueViolation && e.Constraint != "":
		v.Mark, v.Columns = pgtext.Qualify(e.Schema, e.Constraint), keyColumns(e.Detail)
	case e.Column != "":
		v.Columns = []string{e.Column}
	}
	return v
}

// keyColumns returns the columns in a detail such as "Key (tenant, lower(email::text))=(1, ann) already exists".
func keyColumns(detail string) (columns []string) {
	_, terms, _ := strings.Cut(detail, "(")
	terms, _, found := strings.Cut(terms, ")=(")
	if !found { // the role may not see it
		return nil
	}
	inType := false
	for at, token := range Syntax.Tokens(terms) {
		switch rest := terms[at+len(token):]; {
		case token == ":", token == ",", token == ")":
			inType = token == ":"
		case inType, strings.HasPrefix(rest, "("):
		case token[0] == '"':
			columns = append(columns, strings.Trim(token, `"`))
		case token[0] == '_' || 'a' <= token[0] && token[0] <= 'z': // the server writes keywords in upper case
			columns = append(columns, token)
		}
	}
	return columns
}
