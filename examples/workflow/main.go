// Workflow is an HTTP service in which owners edit applications and clerks
// claim them. An application's token is its ETag.
//
//	go run ./examples/workflow [-store URL] [-port 8080]
//
//	curl -i 127.0.0.1:8080/applications -d '{"text": "a shed"}'
//	curl -i 127.0.0.1:8080/applications/1
//	curl -i 127.0.0.1:8080/applications/1 -X PUT -H 'If-Match: "1"' -d '{"text": "a barn"}'
//	curl -i 127.0.0.1:8080/applications/1/claim -d '{"clerk": "ann"}'
//	curl -i 127.0.0.1:8080/applications/1 -X PUT -d '{"text": "a house", "version": 2}'
//
// The last is 409 Conflict: the claim has advanced the token.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/json"
	_ "github.com/repokit/repokit/adapters/mysql"
	_ "github.com/repokit/repokit/adapters/postgres"
	_ "github.com/repokit/repokit/adapters/sqlite"
)

func main() {
	url := flag.String("store", "sqlite://:memory:", "the URL of a store that has locks")
	port := flag.Int("port", 8080, "the port to listen on, at 127.0.0.1")
	flag.Parse()
	if err := run(*url, *port); err != nil {
		log.Fatal(err)
	}
}

func run(url string, port int) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	store, err := repokit.Open(ctx, url)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	o, err := openOffice(ctx, store, func(task Task) {
		log.Printf("to %s: please review application %d", task.Clerk, task.Application)
	})
	if err != nil {
		return err
	}

	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", fmt.Sprint("127.0.0.1:", port))
	if err != nil {
		return err
	}
	log.Printf("listening on http://%s", listener.Addr())
	server := &http.Server{Handler: routes(o), ReadTimeout: 10 * time.Second}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		return server.Shutdown(context.WithoutCancel(ctx))
	}
}
