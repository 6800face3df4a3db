package sqlitedialect

import (
	"database/sql/driver"
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// utf8Function gives text as the bytes of its UTF-8, in a file that stores UTF-16.
const utf8Function = "repokit_utf8"

// utf8Bytes returns a value that is not text unchanged.
func utf8Bytes(stored driver.Value) driver.Value {
	if text, ok := stored.(string); ok {
		return []byte(text)
	}
	return stored
}

// callUTF8 makes up for the driver, which turns an empty blob into NULL.
func callUTF8(operand string) string {
	return "coalesce(" + utf8Function + "(" + operand + "), CAST(" + operand + " AS BLOB))"
}

func (t *table) readEncoding() error {
	return t.conn.Query(t.conn.Statement("SELECT encoding FROM pragma_encoding"), func(row []driver.Value) error {
		t.utf16 = sqlconn.Text(row[0]) != "UTF-8"
		return nil
	})
}

// inFileEncoding fits a codec for text to the file's encoding.
func (c *column) inFileEncoding(codec sqltable.Codec) sqltable.Codec {
	if c.utf16 {
		codec.UseCharset(&sqltable.Charset{
			Holds: func(text string) bool { return !strings.ContainsAny(text, "\ufffe\uffff") }, // SQLite would replace them
			UTF8:  callUTF8(codec.Text),
		})
	}
	return codec
}

// asBlob returns the bytes that a field reads from the column.
func (c *column) asBlob() string {
	if c.utf16 {
		return callUTF8("iif(typeof(" + c.ref + ") = 'blob', " + c.ref + ", CAST(" + c.ref + " AS TEXT))")
	}
	return "CAST(" + c.ref + " AS BLOB)"
}
