package conf

import "net/url"

// Backend is an origin server.
type Backend struct {
	Source
	ID  string
	URL string
}

var originURL = textWhere(`a URL such as "http://127.0.0.1:3000"`, func(text string) bool {
	parsed, err := url.Parse(text)

	return err == nil && (parsed.Scheme == "http" || parsed.Scheme == "https") && parsed.Hostname() != ""
})

// DefaultBackend returns a backend with default settings.
func DefaultBackend(id, url string) Backend {
	backend := withDefaults(new(Backend))
	backend.ID, backend.URL = id, url

	return *backend
}

func (b *Backend) keys() []key {
	return []key{
		{
			name:     "id",
			required: true,
			value:    identifier.in(&b.ID),
			meaning:  "The backend's name in rules and logs.",
		},
		{
			name:     "url",
			required: true,
			value:    originURL.in(&b.URL),
			meaning:  "Where it is.",
		},
	}
}
