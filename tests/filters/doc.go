// Package filters tests Has, EqFold and query.SQL on tables, roles and adapters that were there before repokit.
package filters
