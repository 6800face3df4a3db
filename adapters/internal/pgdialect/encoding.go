package pgdialect

import (
	"database/sql/driver"
	"fmt"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

const (
	// encodingSQL is part of the description of each column.
	encodingSQL = `json_build_object('name', current_setting('server_encoding'), 'version', current_setting('server_version_num'),
		'askable', EXISTS (SELECT FROM pg_language WHERE lanname = 'plpgsql' AND has_language_privilege(oid, 'USAGE')))`

	// repertoireSQL tries each code of the encoding, and lists the characters that survive the way to
	// UTF-8 and back. Only an exception tells which do not. It takes a query for the codes.
	repertoireSQL = `DO $$DECLARE code bytea; letter text; letters text[] := '{}';
BEGIN
	FOR code IN %s LOOP
		BEGIN
			letter := convert_from(code, current_setting('server_encoding'));
			IF convert_from(convert_to(letter, 'UTF8'), 'UTF8') = letter THEN letters := array_append(letters, letter); END IF;
		EXCEPTION WHEN data_exception THEN NULL;
		END;
	END LOOP;
	PERFORM set_config('repokit.repertoire', array_to_string(letters, ''), true);
END$$`
	singleByteCodes = `SELECT decode(to_hex(a), 'hex') FROM generate_series(128, 255) a`
	// eucCodes are two high bytes after one of some shifts, or one after the shift to half-width kana.
	eucCodes = `SELECT decode(shift || to_hex(a) || to_hex(b), 'hex')
		FROM unnest('{%s}'::text[]) shift, generate_series(161, 254) a, generate_series(161, 254) b
		UNION ALL SELECT decode('8e' || to_hex(a), 'hex') FROM generate_series(161, 254) a`
)

// eucShifts lead to the further planes of each encoding that has several bytes to a character.
var eucShifts = map[string]string{
	"EUC_CN": `""`, "EUC_KR": `""`, "EUC_JP": `"",8f`, "EUC_JIS_2004": `"",8f`, "EUC_TW": `"",8ea2,8ea3,8ea4,8ea5,8ea6,8ea7`,
}

// encoding is the way in which a database stores text.
type encoding struct {
	Name, Version string
	// Askable means that the server can be asked for the repertoire.
	Askable bool
}

// repertoire holds an encoding's characters beyond ASCII. If it is nil they are
// unknown, and the server refuses a statement with one that it lacks.
type repertoire map[rune]bool

var repertoires sync.Map // encoding to repertoire

// converts reports whether the server stores other bytes than it is sent.
func (e encoding) converts() bool { return e.Name != "UTF8" && e.Name != "SQL_ASCII" }

func (e encoding) repertoire(c *sqlconn.Conn) (repertoire, error) {
	if !e.converts() || !e.Askable {
		return nil, nil
	}
	known, _ := repertoires.Load(e)
	if letters, ok := known.(repertoire); ok {
		return letters, nil
	}
	codes, letters := singleByteCodes, repertoire{}
	if shifts, ok := eucShifts[e.Name]; ok {
		codes = fmt.Sprintf(eucCodes, shifts)
	}
	err := Between(c, fmt.Sprintf(repertoireSQL, codes), "SELECT current_setting('repokit.repertoire')", "", func(row []driver.Value) error {
		for _, letter := range sqlconn.Text(row[0]) {
			letters[letter] = true
		}
		return nil
	})
	if err == nil {
		repertoires.Store(e, letters)
	}
	return letters, err
}

func (r repertoire) holds(text string) bool {
	return r == nil || !strings.ContainsFunc(text, func(letter rune) bool { return letter >= utf8.RuneSelf && !r[letter] })
}

// recoding describes a column's text, if the server converts it.
func (c *column) recoding(text string) *sqltable.Recoding {
	if !c.encoding.converts() {
		return nil
	}
	return &sqltable.Recoding{
		Holds: c.repertoire.holds, UTF8: "convert_to(" + text + ", 'UTF8')", ExtendsASCII: true, InOrder: c.encoding.Name == "LATIN1",
	}
}

// length returns the number of characters that the server counts in a text.
func (e encoding) length(text string) int {
	if e.Name == "SQL_ASCII" {
		return len(text)
	}
	return utf8.RuneCountInString(text)
}
