package conf

import (
	"regexp"
	"time"

	"mse/pkg/conf/internal/syntax"
)

// Caching holds the settings of [serve] that apply when neither the origin nor a rule decides.
type Caching struct {
	DefaultBackend string // "" is the first

	DefaultTTL      time.Duration
	HeuristicMinTTL time.Duration
	HeuristicMaxTTL time.Duration
	DefaultGrace    time.Duration
	DefaultKeep     time.Duration

	SetCookie          CookiePolicy
	ClientCacheControl bool
	GzipTypes          []string
	Codings            []string // the content codings that backends are asked for

	SliceSize int64 // 0 stores every object whole

	ESIMaxDepth    int
	ESIMaxIncludes int
	ESIMaxSize     int64
}

// CookiePolicy says what to do with a response that has Set-Cookie.
type CookiePolicy string

// The policies for Set-Cookie.
const (
	CookiePass  CookiePolicy = "pass"
	CookieStrip CookiePolicy = "strip"
	CookieStore CookiePolicy = "store"
)

var mediaType = textWhere(`a media type such as "application/json" or "text/*"`,
	regexp.MustCompile(`^[\w.+-]+/([\w.+-]+|\*)$`).MatchString)

func (c *Caching) freshnessKeys() []key {
	return []key{
		{
			name:    "default_ttl",
			value:   lifetime.in(&c.DefaultTTL),
			meaning: "How long a response is fresh if it has neither an explicit lifetime nor Last-Modified.",
		},
		{
			name:    "heuristic_min_ttl",
			value:   lifetime.in(&c.HeuristicMinTTL).or(2 * time.Minute),
			meaning: "A response with Last-Modified but no explicit lifetime is fresh for a tenth of the time since it was modified, but at least this long.",
		},
		{
			name:    "heuristic_max_ttl",
			value:   lifetime.in(&c.HeuristicMaxTTL).or(24 * time.Hour),
			meaning: "The upper limit on a lifetime that is derived from Last-Modified.",
		},
		{
			name:    "default_grace",
			value:   lifetime.in(&c.DefaultGrace),
			meaning: "How long a stale response is served while a fetch refreshes it, if it has no stale-while-revalidate.",
		},
		{
			name:    "default_keep",
			value:   lifetime.in(&c.DefaultKeep).or(24 * time.Hour),
			meaning: "How long a stale response is kept, to be revalidated or to be served while its backend cannot be reached.",
		},
	}
}

func (c *Caching) handlingKeys() []key {
	return []key{
		{
			name:        "default_backend",
			value:       identifier.in(&c.DefaultBackend),
			defaultText: "the first group, or else the first backend",
			meaning:     "The backend that gets a request when no rule chooses one.",
		},
		{
			name:    "set_cookie",
			value:   oneOf(CookiePass, CookieStrip, CookieStore).in(&c.SetCookie).or(CookiePass),
			meaning: `What to do with a response that has Set-Cookie. "pass" does not store it, "strip" stores it without the header, and "store" stores it with the header, which every client then gets.`,
		},
		{
			name:    "client_cache_control",
			value:   boolean.in(&c.ClientCacheControl).or(true),
			meaning: "Whether a request's Cache-Control is obeyed. If so, any client can force a revalidation.",
		},
		{
			name:    "gzip_types",
			value:   listOf(mediaType).in(&c.GzipTypes),
			meaning: "Media types that are compressed before they are stored.",
		},
		{
			name:    "codings",
			value:   listOf(oneOf("gzip", "br", "zstd")).in(&c.Codings).or([]string{"gzip"}),
			meaning: "The content codings that backends are asked for. With gzip alone, one copy serves all clients. With more, a copy is stored for each set of these that clients accept.",
		},
		{
			name:    "slice_size",
			value:   sliceSize.in(&c.SliceSize).or(512 * KiB),
			meaning: "The unit in which large objects are fetched, stored and evicted. An object keeps the size that it was first stored with. 0 stores every new object whole.",
		},
		{
			name:    "esi_max_depth",
			value:   integer(1, 32).in(&c.ESIMaxDepth).or(5),
			meaning: "How deeply ESI includes may nest.",
		},
		{
			name:    "esi_max_includes",
			value:   integer(1, 100_000).in(&c.ESIMaxIncludes).or(256),
			meaning: "How many ESI includes one page may have, at all depths together.",
		},
		{
			name:    "esi_max_size",
			value:   size(KiB, GiB).in(&c.ESIMaxSize).or(4 * MiB),
			meaning: "The largest body in which ESI tags are processed. A larger one gives a 502.",
		},
	}
}

// sliceSize takes 0 too, which turns slices off.
var sliceSize = func() codec[int64] {
	sizes, slicing := size(0, GiB), size(4*KiB, GiB)
	anySize := sizes.parse

	sizes.allowed = slicing.allowed + ", or 0"
	sizes.parse = func(d *decoder, node *syntax.Node) (int64, bool) {
		if bytes, ok := anySize(d, node); bytes == 0 {
			return 0, ok
		}

		return slicing.parse(d, node)
	}

	return sizes
}()
