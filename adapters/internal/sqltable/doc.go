// Package sqltable fits a schema to a table as the catalogue describes it, and
// writes the SQL that all databases spell alike: filters, orders, keyset pages,
// and the common parts of writes and of DDL. It does no I/O.
//
// Whatever differs between databases comes from the three things that a dialect supplies:
//
//   - a [Dialect] for the database: names, placeholders, a few expressions, and DDL;
//   - [Statements] for each table: reads by key, and writes;
//   - a [Codec] for each column: how its values are stored, compared and sorted.
//
// Every statement calls its table t. A [Table] comes from [Compare], and does not change once it is shared.
package sqltable
