package model

import (
	"fmt"

	"pgregory.net/rapid"
)

// familySchema is the foreign keys and triggers of a family's two tables.
type familySchema struct {
	onDelete   [2]string // for each table, what its foreign key does when the parent goes
	tokens     tokenTriggers
	itemsCount bool // whether each write of an item adds 1 to its group's amount and token
	// silentCascades means that what a foreign key does to a row fires no trigger, as on MySQL.
	silentCascades bool
}

// tokenTriggers set the token of each row that is written. They are SQL expressions, or empty for no trigger.
type tokenTriggers struct {
	onInsert, onUpdate string
	before             bool // whether they fire before the write, where the database lets those change a row
}

func drawForeignKeys(t *rapid.T) familySchema {
	actions := []string{"CASCADE", "CASCADE", "NO ACTION", "SET NULL", "RESTRICT"}
	return familySchema{onDelete: [2]string{oneOf(t, "a group's parent", actions...), oneOf(t, "an item's parent", actions...)}}
}

func drawTriggers(t *rapid.T) familySchema {
	s := drawForeignKeys(t)
	s.itemsCount = rapid.Bool().Draw(t, "items count")
	s.tokens = tokenTriggers{
		onInsert: oneOf(t, "token on insert", "", "0", "100"),
		onUpdate: oneOf(t, "token on update", "", "OLD.version + 1", "NEW.version + 1", "OLD.version + 10"),
		before:   rapid.Bool().Draw(t, "before"),
	}
	return s
}

// statements returns the DDL of the schema, for tables with these names.
func (s familySchema) statements(url string, names [2]string) (ddl []string) {
	postgres := isPostgres(url)
	trigger := func(when, event, table, body string) {
		name := fmt.Sprint(table, "_", len(ddl))
		head := fmt.Sprintf("CREATE TRIGGER %s %s %s ON %s FOR EACH ROW", name, when, event, table)
		if postgres {
			ddl = append(ddl, fmt.Sprintf("CREATE FUNCTION %s() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN %s; RETURN NEW; END $$", name, body),
				fmt.Sprintf("%s EXECUTE FUNCTION %s()", head, name))
		} else {
			ddl = append(ddl, fmt.Sprintf("%s BEGIN %s; END", head, body))
		}
	}
	setToken := func(event, table, token string) {
		switch {
		case token == "":
		case postgres && s.tokens.before:
			trigger("BEFORE", event, table, "NEW.version := "+token)
		case isMySQL(url):
			trigger("BEFORE", event, table, "SET NEW.version = "+token)
		default:
			trigger("AFTER", event, table, fmt.Sprintf("UPDATE %s SET version = %s WHERE id = NEW.id", table, token))
		}
	}
	update := "UPDATE OF parent, amount" // so that setting the token fires nothing
	if isMySQL(url) {
		update = "UPDATE"
	}
	for i, name := range names {
		ddl = append(ddl, fmt.Sprintf(
			"CREATE TABLE %s (id integer PRIMARY KEY, parent integer, amount integer NOT NULL, version bigint NOT NULL, "+
				"FOREIGN KEY (parent) REFERENCES %s (id) ON DELETE %s)",
			name, names[groups], s.onDelete[i]))
		setToken("INSERT", name, s.tokens.onInsert)
		setToken(update, name, s.tokens.onUpdate)
	}
	if s.itemsCount {
		count := fmt.Sprintf("UPDATE %s SET amount = amount + 1, version = version + 1 WHERE id = NEW.parent", names[groups])
		trigger("AFTER", "INSERT", names[items], count)
		trigger("AFTER", update, names[items], count)
	}
	return ddl
}
