# Each target gets what it needs, and removes the servers that it starts.

LINT := $(CURDIR)/scripts/tool github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
MODULES := . examples/bbolt examples/service bench
FUZZTIME := 10s
COUNTS := full
SERVERS := scripts/with-postgres scripts/with-mysql
# A session cannot choose whether MySQL syncs, so the benchmark's server is told.
BENCH_SERVERS := REPOKIT_POSTGRES_URL= REPOKIT_MYSQL_URL= \
	REPOKIT_MYSQL_FLAGS="--innodb-buffer-pool-size=1G --innodb-flush-log-at-trx-commit=$(if $(findstring -durable,$(ARGS)),1,0)" $(SERVERS)

.PHONY: help demo test test-install lint bench bench-compare soak fuzz compat

help:
	@sed -n 's/^## //p' Makefile

## make demo [STORE=url]      run the bank example, on SQLite by default
demo:
	@go run ./examples/bank $(if $(STORE),-store "$$STORE")

## make test                  run the tests of every module, on PostgreSQL and MariaDB too
test:
	postgres=$$(scripts/postgres-bin) && mariadb=$$(scripts/mariadb-bin) && \
		REPOKIT_POSTGRES_BIN=$$postgres REPOKIT_MARIADB_BIN=$$mariadb $(SERVERS) go test -race -count=1 -timeout 30m ./...
	go -C examples/bbolt test -race -count=1 ./...
	$(SERVERS) go -C examples/service test -race -count=1 ./...
	scripts/with-postgres go -C bench test -count=1 ./...
	@test -n "$$REPOKIT_CHINOOK" || echo "Chinook was NOT tested: set REPOKIT_CHINOOK to the path of its SQLite file"
	@test -n "$$REPOKIT_PAGILA" || echo "Pagila was NOT tested: set REPOKIT_PAGILA to the path of its PostgreSQL dump"

## make test-install          build programs against the module from outside the checkout, and on the system's SQLite
test-install:
	go test -count=1 -tags install -run Installs ./tests/manual
	echo '#include <sqlite3.h>' | $$(go env CC) -E - >/dev/null 2>&1 || scripts/debian-install libsqlite3-dev
	go test -count=1 -tags libsqlite3 -run SystemsLibrary ./adapters/sqlite

## make lint                  check the format of every module, then build, vet and lint it
lint:
	@unformatted=$$(gofmt -l .) && test -z "$$unformatted" || { echo "run gofmt -w on:" $$unformatted; exit 1; }
	@set -e; for module in $(MODULES); do \
		echo "lint $$module"; \
		go -C $$module build -o /dev/null ./...; \
		go -C $$module vet -tags soak,install ./...; \
		(cd $$module && $(LINT) run --config $(CURDIR)/.golangci.yml ./...); \
	done

## make bench [ARGS=flags]    time repokit beside its peers, on servers of its own
bench:
	$(BENCH_SERVERS) go -C bench run . $(ARGS)

## make bench-compare [BASE=commit] [ARGS=flags]
##                            time repokit against the last release or that commit, in six minutes
bench-compare:
	$(BENCH_SERVERS) scripts/bench-compare "$(BASE)" $(ARGS)

## make soak [COUNTS=short]   crash, cut and fail over, with poolers, Galera and other versions too
soak:
	scripts/soak -counts=$(COUNTS) $(ARGS)

## make fuzz [FUZZTIME=10s]   run each fuzz target for that long
fuzz:
	scripts/fuzz $(FUZZTIME)

## make compat [BASE=commit]  check that the last release's API and examples still work
compat:
	scripts/compat $(BASE)
	REPOKIT_BASE=$(BASE) $(SERVERS) go test -count=1 -tags install -run Released ./tests/manual
