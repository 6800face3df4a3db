// Command service is a small shop that uses repokit beside what a service has
// already: a database/sql pool on pgx, goose migrations and a River job queue.
//
//	createdb shop
//	DATABASE_URL=postgres://localhost/shop go run .
//
//	curl 'localhost:8080/products?category=tea&sort=-price&limit=2'
//	curl localhost:8080/customers -d '{"name": "ann", "email": "ann@example.com"}'
//	curl localhost:8080/orders -d '{"customer_id": 1, "product_id": 4, "quantity": 1}'
//	curl localhost:8080/vouchers/WELCOME/orders -d '{"customer_id": 1, "product_id": 1, "quantity": 2}'
//	curl localhost:8080/sales
package main

import (
	"context"
	"database/sql"
	"errors"
	"flag"
	"log"
	"net/http"
	"os"
	"os/signal"
	"time"

	_ "github.com/jackc/pgx/v5/stdlib"
)

func main() {
	address := flag.String("listen", "localhost:8080", "the address to serve on")
	flag.Parse()
	if err := run(*address, os.Getenv("DATABASE_URL")); err != nil {
		log.Fatal(err)
	}
}

func run(address, databaseURL string) (err error) {
	ctx := context.Background()
	db, err := sql.Open("pgx", databaseURL)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	s, err := openShop(ctx, db, func(to, text string) error {
		log.Printf("mail to %s: %s", to, text)
		return nil
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.close(ctx)) }()

	interrupted, stop := signal.NotifyContext(ctx, os.Interrupt)
	defer stop()
	server := &http.Server{Addr: address, Handler: s.routes(), ReadHeaderTimeout: 10 * time.Second}
	failed := make(chan error, 1)
	log.Printf("serving on http://%s", address)
	go func() { failed <- server.ListenAndServe() }()
	select {
	case err := <-failed:
		return err
	case <-interrupted.Done():
		return server.Shutdown(ctx)
	}
}
