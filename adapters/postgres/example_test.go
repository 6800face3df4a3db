package postgres_test

import (
	"context"
	"database/sql"
	"log"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/postgres"
)

func ExampleFromDB() {
	db, err := sql.Open("postgres", "postgres://app@localhost/shop?sslmode=disable")
	if err != nil {
		log.Fatal(err)
	}
	store, err := repokit.New(context.Background(), postgres.FromDB(db))
	if err != nil {
		log.Fatal(err)
	}
	defer store.Close() // leaves db open
	log.Println(store.Capabilities())
}
