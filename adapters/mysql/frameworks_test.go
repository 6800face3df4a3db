package mysql_test

import (
	"context"
	"encoding/json"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/shopspring/decimal"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// asEachUser runs a test on tables that were there first: as their owner, and as a user who may only read and write rows.
func asEachUser(t *testing.T, tables string, test func(t *testing.T, store *repokit.Store)) {
	t.Helper()
	t.Run("owner", func(t *testing.T) {
		_, store := declared(t, tables)
		test(t, store)
	})
	t.Run("narrow", func(t *testing.T) {
		mysqlURL, _ := declared(t, tables)
		test(t, sqltest.Open(t, narrowUser(t, mysqlURL, "SELECT, INSERT, UPDATE, DELETE")))
	})
}

func existingTable[T any, K comparable](t *testing.T, store *repokit.Store, name string) *repokit.Repository[T, K] {
	t.Helper()
	return sqltest.For[T, K](t, store, repokit.WithCollection(name), repokit.WithSchema(repokit.SchemaVerify))
}

// isStored checks that a struct holds what its row does.
func isStored[T any, K comparable](t *testing.T, r *repokit.Repository[T, K], key K, entity *T) {
	t.Helper()
	stored, err := r.Get(t.Context(), key)
	require.NoError(t, err)
	want, err := json.Marshal(stored)
	require.NoError(t, err)
	got, err := json.Marshal(entity)
	require.NoError(t, err)
	assert.JSONEq(t, string(want), string(got))
}

func TestTablesInTheStyleOfRails(t *testing.T) {
	type user struct {
		ID          int64
		Email       string `repo:"unique"`
		Admin       bool
		Settings    map[string]int
		LockVersion int32     `concurrency:"token"`
		CreatedAt   time.Time `repo:"created"`
		UpdatedAt   time.Time `repo:"updated"`
	}
	type order struct {
		ID     int64
		UserID int64 `repo:"index"`
		Total  decimal.Decimal
		Status int `repo:"default"`
	}
	asEachUser(t, `
		CREATE TABLE users (id bigint NOT NULL AUTO_INCREMENT, email varchar(255) NOT NULL DEFAULT '', encrypted_password varchar(255) NOT NULL DEFAULT '',
			admin tinyint(1) DEFAULT '0', settings json, lock_version int NOT NULL DEFAULT '0', created_at datetime(6) NOT NULL, updated_at datetime(6) NOT NULL,
			PRIMARY KEY (id), UNIQUE KEY index_users_on_email (email));
		CREATE TABLE orders (id bigint NOT NULL AUTO_INCREMENT, user_id bigint NOT NULL, total decimal(10,2), status int DEFAULT '3', PRIMARY KEY (id),
			KEY index_orders_on_user_id (user_id), CONSTRAINT fk_rails_0a1b2c3d4e FOREIGN KEY (user_id) REFERENCES users (id));
		INSERT INTO users (email, created_at, updated_at) VALUES ('Ann@example.com', NOW(), NOW())`, func(t *testing.T, store *repokit.Store) {
		users, orders, ctx := existingTable[user, int64](t, store, "users"), existingTable[order, int64](t, store, "orders"), t.Context()
		ann, err := users.Get(ctx, 1)
		require.NoError(t, err)
		stale, bought := *ann, &order{UserID: 1, Total: decimal.New(1990, -2)}
		ann.Admin, ann.Settings = true, map[string]int{"a": 1}
		_, err = store.Save(ctx, sqltest.Atomic, users.Batch().Update(ann), orders.Batch().Add(bought))
		require.NoError(t, err)
		isStored(t, users, 1, ann)
		isStored(t, orders, bought.ID, bought)
		assert.Equal(t, 3, bought.Status)
		assert.ErrorIs(t, users.Update(ctx, &stale), contracts.ErrConflict)
		assert.Equal(t, "email", duplicateIn(users.Add(ctx, &user{Email: "ann@example.com"})).Index)
		assert.ErrorIs(t, users.Delete(ctx, ann), contracts.ErrConstraint)
	})
}

func TestTablesInTheStyleOfDjango(t *testing.T) {
	type token struct {
		ID       uuid.UUID
		Lifetime time.Duration
		Uses     uint32
		LastUsed *time.Time
	}
	type session struct {
		SessionKey  string `repo:"key"`
		SessionData string
		ExpireDate  time.Time `repo:"index"`
	}
	type membership struct {
		ID              int64
		UserID, GroupID int32 `repo:"unique:pair"`
	}
	asEachUser(t, `
		CREATE TABLE shop_token (id char(32) NOT NULL PRIMARY KEY, lifetime bigint NOT NULL, uses integer UNSIGNED NOT NULL CHECK (uses >= 0), last_used datetime(6) NULL);
		CREATE TABLE django_session (session_key varchar(40) NOT NULL PRIMARY KEY, session_data longtext NOT NULL, expire_date datetime(6) NOT NULL);
		CREATE INDEX django_session_expire_date_0a1b2c3d ON django_session (expire_date);
		CREATE TABLE auth_user_groups (id bigint AUTO_INCREMENT NOT NULL PRIMARY KEY, user_id integer NOT NULL, group_id integer NOT NULL);
		ALTER TABLE auth_user_groups ADD CONSTRAINT auth_user_groups_user_id_group_id_0a1b2c3d_uniq UNIQUE (user_id, group_id);
		INSERT INTO shop_token VALUES ('0192f0c17a3b7c4d8e5f60718293a4b5', 0, 0, NULL)`, func(t *testing.T, store *repokit.Store) {
		ctx, tokens := t.Context(), existingTable[token, uuid.UUID](t, store, "shop_token")
		used, err := tokens.Mutate(ctx, uuid.MustParse("0192f0c1-7a3b-7c4d-8e5f-60718293a4b5"), func(token *token) error {
			token.Uses++
			return nil
		})
		require.NoError(t, err)
		isStored(t, tokens, used.ID, used)

		sessions, noon := existingTable[session, string](t, store, "django_session"), time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
		_, err = sessions.Batch().Upsert(&session{"abc", "old", noon}, &session{"def", "", noon.Add(time.Hour)}, &session{"abc", "new", noon}).Save(ctx, sqltest.Atomic)
		require.NoError(t, err)
		_, err = sessions.Get(ctx, "ABC")
		assert.ErrorIs(t, err, contracts.ErrNotFound)
		_, err = sessions.DeleteWhere(ctx, query.Gt("expire_date", noon), sqltest.Atomic)
		require.NoError(t, err)
		assert.Equal(t, []*session{{"abc", "new", noon}}, allRows(t, sessions))

		memberships := existingTable[membership, int64](t, store, "auth_user_groups")
		for range 2 {
			require.NoError(t, memberships.UpsertBy(ctx, []string{"group_id", "user_id"}, &membership{UserID: 1, GroupID: 2}))
		}
		assert.Equal(t, []*membership{{1, 1, 2}}, allRows(t, memberships))
	})
}

func TestTablesInTheStyleOfLaravel(t *testing.T) {
	type job struct {
		ID          uint64
		Queue       string `repo:"index"`
		Payload     string
		Attempts    uint8
		ReservedAt  *uint32
		AvailableAt uint32
	}
	type failedJob struct {
		ID        uint64
		UUID      uuid.UUID `repo:"unique"`
		FailedAt  time.Time
		DeletedAt *time.Time
	}
	const options = " DEFAULT CHARACTER SET utf8mb4 COLLATE 'utf8mb4_unicode_ci';"
	asEachUser(t, `
		CREATE TABLE jobs (id bigint unsigned NOT NULL AUTO_INCREMENT PRIMARY KEY, queue varchar(255) NOT NULL, payload longtext NOT NULL,
			attempts tinyint unsigned NOT NULL, reserved_at int unsigned NULL, available_at int unsigned NOT NULL, INDEX jobs_queue_index (queue))`+options+`
		CREATE TABLE failed_jobs (id bigint unsigned NOT NULL AUTO_INCREMENT PRIMARY KEY, uuid varchar(255) NOT NULL, UNIQUE failed_jobs_uuid_unique (uuid),
			failed_at timestamp NOT NULL DEFAULT CURRENT_TIMESTAMP, deleted_at timestamp NULL)`+options, func(t *testing.T, store *repokit.Store) {
		jobs, failures := existingTable[job, uint64](t, store, "jobs"), existingTable[failedJob, uint64](t, store, "failed_jobs")
		_, err := jobs.Batch().Add(&job{Queue: "Mail"}, &job{Queue: "mail", Payload: "📧"}, &job{Queue: "mail"}).Save(t.Context(), sqltest.Atomic)
		require.NoError(t, err)
		failure := &failedJob{UUID: uuid.New()}
		require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
			next, err := jobs.First(ctx, query.Query{Where: query.And(query.Eq("queue", "mail"), query.IsNull("reserved_at")), SkipLocked: true})
			if err == nil {
				assert.Equal(t, "📧", next.Payload)
				_, err = store.Save(ctx, sqltest.Atomic, jobs.Batch().Delete(next), failures.Batch().Add(failure))
			}
			return err
		}))
		assert.False(t, failure.FailedAt.IsZero())
		isStored(t, failures, failure.ID, failure)
		assert.Equal(t, "uuid", duplicateIn(failures.Add(t.Context(), &failedJob{UUID: failure.UUID})).Index)
	})
}

func TestTablesInTheStyleOfWordPress(t *testing.T) {
	type post struct {
		ID          uint64
		PostDate    time.Time
		PostDateGMT time.Time
		PostTitle   string
		PostStatus  string `repo:"default"`
		PostName    string `repo:"index"`
	}
	type option struct {
		OptionID    uint64 `repo:"key"`
		OptionName  string `repo:"unique"`
		OptionValue string
	}
	const options = " DEFAULT CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_520_ci;"
	asEachUser(t, `SET sql_mode = '';
		CREATE TABLE wp_posts (ID bigint(20) unsigned NOT NULL auto_increment, post_date datetime NOT NULL default '0000-00-00 00:00:00',
			post_date_gmt datetime NOT NULL default '0000-00-00 00:00:00', post_modified datetime NOT NULL default '0000-00-00 00:00:00', post_title text NOT NULL,
			post_status varchar(20) NOT NULL default 'publish', post_name varchar(200) NOT NULL default '',
			PRIMARY KEY (ID), KEY post_name (post_name(191)), KEY status_date (post_status, post_date, ID))`+options+`
		CREATE TABLE wp_options (option_id bigint(20) unsigned NOT NULL auto_increment, option_name varchar(191) NOT NULL default '', option_value longtext NOT NULL,
			autoload varchar(20) NOT NULL default 'yes', PRIMARY KEY (option_id), UNIQUE KEY option_name (option_name))`+options+`
		INSERT INTO wp_posts (post_date, post_title, post_status) VALUES ('2020-01-02 03:04:05', 'A draft', 'draft');
		INSERT INTO wp_options (option_name, option_value) VALUES ('blogname', 'Old')`, func(t *testing.T, store *repokit.Store) {
		ctx, posts := t.Context(), existingTable[post, uint64](t, store, "wp_posts")
		draft, err := posts.Get(ctx, 1)
		require.NoError(t, err)
		assert.True(t, draft.PostDateGMT.IsZero())
		fresh := &post{PostDate: time.Now(), PostTitle: "Hello"}
		draft.PostName = "a-draft"
		_, err = posts.Batch().Update(draft).Add(fresh).Save(ctx, sqltest.Atomic)
		require.NoError(t, err)
		isStored(t, posts, 1, draft)
		isStored(t, posts, fresh.ID, fresh)
		assert.Equal(t, "publish", fresh.PostStatus)

		options := existingTable[option, uint64](t, store, "wp_options")
		require.NoError(t, options.UpsertBy(ctx, []string{"option_name"}, &option{OptionName: "BlogName", OptionValue: "New"}))
		assert.Equal(t, []*option{{1, "BlogName", "New"}}, allRows(t, options))
	})
}

func TestTablesInTheStyleOfSakila(t *testing.T) {
	type film struct {
		FilmID          uint16 `repo:"key"`
		Title           string
		ReleaseYear     *int
		RentalRate      decimal.Decimal `repo:"default"`
		Rating          string          `repo:"default"`
		SpecialFeatures *string
		LastUpdate      time.Time `repo:"readonly"`
	}
	type rental struct {
		RentalID   int32 `repo:"key"`
		RentalDate time.Time
		FilmID     uint16
	}
	type filmText struct {
		FilmID int16 `repo:"key"`
		Title  string
	}
	const lastUpdate = "last_update timestamp NOT NULL DEFAULT CURRENT_TIMESTAMP ON UPDATE CURRENT_TIMESTAMP"
	asEachUser(t, `
		CREATE TABLE film (film_id smallint unsigned NOT NULL AUTO_INCREMENT PRIMARY KEY, title varchar(128) NOT NULL, release_year year,
			rental_rate decimal(4,2) NOT NULL DEFAULT 4.99, rating enum('G','PG','R') DEFAULT 'G', special_features set('Trailers','Commentaries'), `+lastUpdate+`);
		CREATE TABLE film_text (film_id smallint NOT NULL PRIMARY KEY, title varchar(255) NOT NULL, FULLTEXT (title));
		CREATE TABLE rental (rental_id int NOT NULL AUTO_INCREMENT PRIMARY KEY, rental_date datetime NOT NULL, film_id smallint unsigned NOT NULL, `+lastUpdate+`,
			UNIQUE (rental_date, film_id), CONSTRAINT fk_rental_film FOREIGN KEY (film_id) REFERENCES film (film_id) ON DELETE RESTRICT ON UPDATE CASCADE);
		CREATE VIEW film_list AS SELECT film_id, GROUP_CONCAT(title) AS title FROM film GROUP BY film_id;
		INSERT INTO film (title, release_year, special_features, last_update) VALUES ('OLD', 2006, 'Trailers,Commentaries', '2006-02-15 05:03:42');
		CREATE TRIGGER ins_film AFTER INSERT ON film FOR EACH ROW INSERT INTO film_text VALUES (NEW.film_id, NEW.title);
		CREATE TRIGGER rental_date BEFORE INSERT ON rental FOR EACH ROW SET NEW.rental_date = NOW()`, func(t *testing.T, store *repokit.Store) {
		ctx, films, rentals := t.Context(), existingTable[film, uint16](t, store, "film"), existingTable[rental, int32](t, store, "rental")
		old, err := films.Mutate(ctx, 1, func(f *film) error {
			f.Rating = "PG"
			return nil
		})
		require.NoError(t, err)
		assert.Greater(t, old.LastUpdate.Year(), 2006)
		fresh, rented := &film{Title: "NEW"}, &rental{FilmID: 1}
		_, err = store.Save(ctx, sqltest.Atomic, films.Batch().Add(fresh), rentals.Batch().Add(rented))
		require.NoError(t, err)
		isStored(t, films, 1, old)
		isStored(t, films, fresh.FilmID, fresh)
		isStored(t, rentals, rented.RentalID, rented)
		assert.Equal(t, "4.99 G", fresh.RentalRate.String()+" "+fresh.Rating)
		assert.Equal(t, []*filmText{{2, "NEW"}}, allRows(t, existingTable[filmText, int16](t, store, "film_text")))

		list := existingTable[filmText, int16](t, store, "film_list")
		assert.Equal(t, []*filmText{{1, "OLD"}, {2, "NEW"}}, allRows(t, list))
		assert.ErrorIs(t, list.DeleteByKey(ctx, 1), contracts.ErrNotSupported)
		assert.ErrorIs(t, films.DeleteByKey(ctx, 1), contracts.ErrConstraint)
	})
}
