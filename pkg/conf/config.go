package conf

// Config is a whole configuration, valid and with its defaults filled in.
type Config struct {
	Path     string // the file's absolute path; "" for Default
	Env      Env
	Serve    Serve
	Backends []Backend
	Files    []File
	Rules    []Rule
	Warnings []string // each with its file, line and key

	origins origins
}

func (c *Config) keys() []key {
	return []key{
		{
			name:    "env",
			value:   table(&c.Env),
			meaning: "The storage environment: memory, eviction, and where objects go when no rule decides.",
		},
		{
			name:    "serve",
			value:   table(&c.Serve),
			meaning: "The server: its addresses, client limits, caching defaults and logs.",
		},
		{
			name:    "backends",
			value:   tables(&c.Backends),
			meaning: "An origin server.",
		},
		{
			name:    "files",
			value:   tables(&c.Files),
			meaning: "A file that rules can read, such as a maintenance page. It is held in memory and checked in the background.",
		},
		{
			name:    "rules",
			value:   tables(&c.Rules),
			meaning: "A piece of policy. All rules that match apply, in order. See mse-rules(7).",
		},
	}
}

// Default returns the configuration of an empty file: a memory-only cache with no backend.
func Default() *Config {
	return withDefaults(new(Config))
}

func (c *Config) check(checker *checker) {
	refuseDuplicateIDs(checker, c.Backends, func(b *Backend) *string { return &b.ID })
	refuseDuplicateIDs(checker, c.Files, func(f *File) *string { return &f.ID })

	if c.Serve.VCL != "" {
		c.adoptVCL(checker)
	}
}
