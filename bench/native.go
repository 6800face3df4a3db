//go:build !base

// The tag leaves this study out of the build that make bench-compare takes as its base, which may have no WithNativeComparison.

package main

import (
	"context"
	"database/sql"
	"fmt"
	"slices"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/query"
)

func init() {
	studies = append(studies, study{
		name:   "native",
		title:  "A page of 20 with WithNativeComparison, by an index that does not end with the key",
		header: []string{"order", "page", "plain SQL", "ratio", "target"},
		run:    timeNativePages,
		only:   []string{postgres, sqlite},
	})
}

const (
	nativePageSize = 20
	// nativeCalls is the number of reads in one sample.
	nativeCalls = 20
)

// Post is a row of a table that another program has made. One in ten has no score.
type Post struct {
	ID    int64
	Title string
	Score *int64
}

func createPosts(ctx context.Context, b *backend, size int) error {
	collation := map[string]string{postgres: `"en-x-icu"`, sqlite: "NOCASE"}[b.name]
	return b.exec(ctx, fmt.Sprintf(`CREATE TABLE post (id integer PRIMARY KEY, title text COLLATE %s NOT NULL, score bigint);
		INSERT INTO post WITH RECURSIVE n(i) AS (SELECT CAST(1 AS bigint) UNION ALL SELECT i + 1 FROM n WHERE i < %d)
			SELECT i, substr('aBcDeF', CAST(i %% 6 + 1 AS integer), 1) || (i * 7919 %% 100003), CASE WHEN i %% 10 > 0 THEN i * 7919 %% 100003 END FROM n;
		CREATE INDEX post_title ON post (title); CREATE INDEX post_score ON post (score); ANALYZE post`, collation, size))
}

func timeNativePages(ctx context.Context, cfg config, b *backend) (rows [][]string, err error) {
	size := 10 * cfg.rows
	if err := createPosts(ctx, b, size); err != nil {
		return nil, err
	}
	store, err := repokit.Open(ctx, b.url)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, store)
	posts, err := repokit.For[Post, int64](ctx, store, repokit.WithNativeComparison())
	if err != nil {
		return nil, err
	}
	for _, order := range []query.Order{query.Asc("title"), query.Desc("title"), query.Asc("score"), query.Desc("score")} {
		for _, offset := range []int{0, size / 2} {
			row, err := timeNativePage(ctx, cfg, b, posts, order, offset)
			if err != nil {
				return nil, err
			}
			rows = append(rows, row)
		}
	}
	return rows, nil
}

// timeNativePage compares a page with what database/sql takes for the simplest query that reads the same
// values of the column. That query does not break ties, so it could not be used for paging.
func timeNativePage(ctx context.Context, cfg config, b *backend, posts *repokit.Repository[Post, int64], order query.Order, offset int) ([]string, error) {
	orderBy, onwards, name := order.Column, " >= $1", "first"
	if order.Descending {
		orderBy, onwards = orderBy+" DESC", " <= $1"
	}
	q, where := query.Query{OrderBy: []query.Order{order}, Limit: nativePageSize}, ""
	var args []any
	if offset > 0 {
		before, err := posts.Page(ctx, query.Query{OrderBy: q.OrderBy, Offset: offset, Limit: 1})
		if err != nil {
			return nil, err
		}
		last := before.Items[0]
		q.After, name = before.Next, "middle, by cursor"
		where, args = " WHERE "+order.Column+onwards, []any{map[string]any{"title": last.Title, "score": last.Score}[order.Column]}
	}
	want, err := readPosts(ctx, b.admin, fmt.Sprintf("ORDER BY %s, id LIMIT %d OFFSET %d", orderBy, nativePageSize, offset+min(offset, 1)))
	if err != nil {
		return nil, err
	}
	plain := fmt.Sprintf("%s ORDER BY %s LIMIT %d", where, orderBy, nativePageSize)
	read := func(byRepokit bool) error {
		if !byRepokit {
			_, err := readPosts(ctx, b.admin, plain, args...)
			return err
		}
		page, err := posts.Page(ctx, q)
		if err == nil && !slices.EqualFunc(want, page.Items, func(a, b *Post) bool { return a.ID == b.ID }) {
			return fmt.Errorf("the %s page by %s has the wrong rows", name, orderBy)
		}
		return err
	}
	seconds, ratio, err := timePair(cfg.rounds, func(byRepokit bool) (cost, error) {
		return measure(ctx, "native", nativeCalls, func() (err error) {
			for i := 0; i < nativeCalls && err == nil; i++ {
				err = read(byRepokit)
			}
			return err
		})
	})
	return []string{orderBy, name, micros(seconds), fmt.Sprintf("%.2f", ratio), atMost(ratio, 2)}, err
}

func readPosts(ctx context.Context, db *sql.DB, clauses string, args ...any) (posts []*Post, err error) {
	rows, err := db.QueryContext(ctx, "SELECT id, title, score FROM post "+clauses, args...) //nolint:gosec // the clauses are this program's own
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, rows)
	for rows.Next() {
		p := new(Post)
		if err := rows.Scan(&p.ID, &p.Title, &p.Score); err != nil {
			return nil, err
		}
		posts = append(posts, p)
	}
	return posts, rows.Err()
}
