package pgcatalogue

import (
	"database/sql/driver"
	"fmt"
	"sync"

	"github.com/repokit/repokit/adapters/internal/pgcolumn"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

const (
	// encodingSQL describes the way in which the database stores text.
	encodingSQL = `json_build_object('name', current_setting('server_encoding'), 'version', current_setting('server_version_num'),
		'askable', EXISTS (SELECT FROM pg_language WHERE lanname = 'plpgsql' AND has_language_privilege(oid, 'USAGE')))`

	// repertoireSQL tries each code of the encoding, and lists the characters that survive the way to
	// UTF-8 and back. Only an exception tells which do not. Its argument is a query for the codes.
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

// serverEncoding is the value of encodingSQL.
type serverEncoding struct {
	Name, Version string
	// Askable means that the role may run repertoireSQL.
	Askable bool
}

// repertoires spares all but the first table the query, which tries thousands of codes.
var repertoires sync.Map // serverEncoding to map[rune]bool

// resolve adds the repertoire to an encoding that needs one, if the server can be asked for it.
func (e serverEncoding) resolve(c *sqlconn.Conn) (encoding pgcolumn.Encoding, err error) {
	if encoding.Name = e.Name; encoding.Converts() && e.Askable {
		encoding.Repertoire, err = e.repertoire(c)
	}
	return encoding, err
}

func (e serverEncoding) repertoire(c *sqlconn.Conn) (map[rune]bool, error) {
	known, _ := repertoires.Load(e)
	if letters, ok := known.(map[rune]bool); ok {
		return letters, nil
	}
	codes, letters := singleByteCodes, map[rune]bool{}
	if shifts, ok := eucShifts[e.Name]; ok {
		codes = fmt.Sprintf(eucCodes, shifts)
	}
	read := sqlconn.Select("SELECT current_setting('repokit.repertoire')", func(row []driver.Value) error {
		for _, letter := range sqlconn.Text(row[0]) {
			letters[letter] = true
		}
		return nil
	})
	_, err := c.Batch(sqlconn.Command(fmt.Sprintf(repertoireSQL, codes)), read)
	if err == nil {
		repertoires.Store(e, letters)
	}
	return letters, err
}
