// Package notstored names the reasons why a response does not enter the cache, and remembers the
// last reason for each key. The policies, the counters, the logs and mse ctl all use these names.
package notstored

// Reason is why a response was not stored.
type Reason uint8

// The reasons. The table below explains each.
const (
	None Reason = iota

	Private
	NoStore
	SetCookie
	NoLifetime
	Status
	Vary
	Encoding

	Method
	Authorization
	Cookie
	RequestNoStore
	RequestBody
	Upgrade

	Rule

	TooLarge
	NoRoom
	Purged
	Superseded
	FetchFailed
	CutOff
	Abandoned

	// Count is the number of reasons, including None.
	Count
)

// Bits is how many bits hold a Reason, for the tables that pack one into a word.
const Bits = 5

// This does not compile once the reasons outgrow Bits.
const _ = uint(1<<Bits - Count)

var reasons = [Count]struct{ name, explanation string }{
	Private:    {"private", "the response has Cache-Control: private"},
	NoStore:    {"no-store", "the response says no-store"},
	SetCookie:  {"set-cookie", "the response has Set-Cookie, which must not reach another user"},
	NoLifetime: {"no-lifetime", "the response is never fresh: it says no-cache or max-age=0, it arrived expired, or it states no lifetime and default_ttl is 0"},
	Status:     {"status", "a response with this status is not stored, or only if it states a lifetime"},
	Vary:       {"vary", "the response's Vary matches no other request, or VCL declined it"},
	Encoding:   {"encoding", "the response has a Content-Encoding that the cache cannot serve to this client, or not to others"},

	Method:         {"method", "only the response to a GET is stored, and a HEAD does not fetch a large body"},
	Authorization:  {"authorization", "the request has Authorization, so its response may be for that user alone"},
	Cookie:         {"cookie", "the request has a Cookie, and VCL does not cache such requests"},
	RequestNoStore: {"request-no-store", "the request says no-store, and client_cache_control is on"},
	RequestBody:    {"request-body", "the request has a body, which is not part of the key"},
	Upgrade:        {"upgrade", "the request asks to switch protocols"},

	Rule: {"rule", "a rule or VCL decided so; mse ctl log shows the line"},

	TooLarge:    {"too-large", "neither a store nor memory could keep the response without evicting too much else"},
	NoRoom:      {"no-room", "no store and no memory had room at that moment, or a restart had taken the stores"},
	Purged:      {"purged", "a purge or a ban covered the response while it was being fetched"},
	Superseded:  {"superseded", "a newer response for the same key came first"},
	FetchFailed: {"fetch-failed", "the backend sent no usable response"},
	CutOff:      {"cut-off", "the backend did not finish the body"},
	Abandoned:   {"abandoned", "the fetch was given up, because no client waited for it any more, or the request's body broke off"},
}

// String returns the reason's name, such as "set-cookie". The name of None is "".
func (r Reason) String() string {
	return reasons[r].name
}

// Explanation says in a sentence what the reason means.
func (r Reason) Explanation() string {
	return reasons[r].explanation
}

// Names returns the name of each reason, indexed by the reason.
func Names() []string {
	names := make([]string, Count)
	for reason := range Count {
		names[reason] = reason.String()
	}

	return names
}
