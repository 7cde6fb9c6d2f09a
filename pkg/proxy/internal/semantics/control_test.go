package semantics

import (
	"slices"
	"strings"
	"testing"
	"time"

	"mse/pkg/proxy/internal/message"
)

func assess(fields string) Assessment {
	received, _ := message.ParseDate(now)

	return Assess(Response{200, header(fields), received, received}, Heuristics{Min: time.Hour, Max: time.Hour})
}

// A restriction must hold beside each of these, before or after it.
var permissions = []string{
	"Cache-Control: public, max-age=60", "Cache-Control: s-maxage=60, must-understand", "CDN-Cache-Control: max-age=60",
	"CDN-Cache-Control: public", "Surrogate-Control: max-age=60", `Surrogate-Control: content="ESI/1.0"`,
	"Expires: Sun, 06 Nov 1994 08:50:37 GMT",
}

func TestARestrictionHoldsInAnyOrderAndMix(t *testing.T) {
	for _, restriction := range []string{
		"Cache-Control: private", "Cache-Control: PRIVATE; max-age=5", "Cache-Control: private=true",
		`Cache-Control: "private, max-age=5"`, `Cache-Control: x="open, private`, `Cache-Control: x="open, private, y="z"`,
		"Cache-Control: max-age= private",
		"CDN-Cache-Control: private", "CDN-Cache-Control: no-store", "CDN-Cache-Control: No-Store",
		"CDN-Cache-Control: max-age=5; private", "CDN-Cache-Control: no-store, &",
		"Surrogate-Control: no-store", "Surrogate-Control: private", "Surrogate-Control: NO-STORE;MSE",
		"Surrogate-Control: max-age=5; no-store", "Surrogate-Control: no-store; max-age=5",
		"Surrogate-Control: max-age=5;mse, no-store;mse", `Surrogate-Control: content="ESI/1.0" no-store`,
	} {
		for _, first := range permissions {
			for _, second := range permissions {
				for place := range 3 {
					fields := strings.Join(slices.Insert([]string{first, second}, place, restriction), "|")
					if !assess(fields).Forbidden {
						t.Errorf("%s may be stored", fields)
					}
				}
			}
		}
	}
}

func TestLifetimesAreReadAsMeant(t *testing.T) {
	const forbidden, guessed = -1, 3600

	for fields, want := range map[string]int64{
		"Cache-Control: public":                                       guessed,
		"Cache-Control: max-age = 0":                                  0,
		"Cache-Control: max-age =5":                                   5,
		"Cache-Control: s-maxage= 5, max-age=9":                       5,
		"Cache-Control: public; max-age=0":                            0,
		"Cache-Control: max-age=5; public":                            5,
		"Cache-Control: public max-age=5":                             5,
		"Cache-Control: max-age: 5":                                   5,
		"Cache-Control: max-age":                                      0,
		"Cache-Control: max-age='5'":                                  0,
		"Pragma: no-cache":                                            0,
		"Pragma: no-cache|Cache-Control: max-age=5":                   5,
		"Surrogate-Control: max-age = 0":                              0,
		"Surrogate-Control: no-cache|Cache-Control: max-age=5":        0,
		"Surrogate-Control: no-store, max-age=5;mse":                  5,
		"Surrogate-Control: no-store;other":                           guessed,
		"Surrogate-Control: max-age=5|Cache-Control: no-store":        5,
		"Surrogate-Control: max-age=5|CDN-Cache-Control: no-cache":    0,
		"CDN-Cache-Control: max-age = 0":                              0,
		"CDN-Cache-Control: max-age = 9|Cache-Control: max-age=5":     5,
		`CDN-Cache-Control: max-age="0"`:                              0,
		"CDN-Cache-Control: public|Cache-Control: max-age=0":          0,
		"CDN-Cache-Control: must-revalidate|Cache-Control: no-store":  forbidden,
		"CDN-Cache-Control: must-understand, no-store, max-age=5":     5,
		"CDN-Cache-Control: must-understand|Cache-Control: no-store":  forbidden,
		"CDN-Cache-Control: max-age=5|Cache-Control: s-maxage=60":     5,
		"CDN-Cache-Control: x|Expires: Sun, 06 Nov 1994 08:49:42 GMT": 5,
	} {
		a := assess(fields + "|Last-Modified: " + anHourAgo)

		got := int64(a.Lifetime / time.Second)
		if a.Forbidden {
			got = forbidden
		}

		if got != want {
			t.Errorf("%s: %d, want %d", fields, got, want)
		}
	}
}

func TestPrivateFieldsAreGatheredFromEveryControlField(t *testing.T) {
	a := assess(`Surrogate-Control: max-age=5|CDN-Cache-Control: private="A, B"|Cache-Control: no-cache="C"`)

	if got := message.SplitTags(a.Unshared); a.Forbidden || !slices.Equal(got, []string{"A", "B", "C"}) {
		t.Errorf("forbidden is %v, and the private fields are %q", a.Forbidden, got)
	}
}

func TestSurrogateControlGoesOnlyToSurrogates(t *testing.T) {
	for request, want := range map[string]string{"": "", "Surrogate-Capability: x": "max-age=5+9;edge, no-store"} {
		response := header(`Surrogate-Control: content="ESI/1.0", max-age=5+9;edge|Surrogate-Control: content="ESI/1.0"; no-store`)
		PassOnSurrogateControl(header(request), &response, new(message.Arena))

		if got := response.Combined("Surrogate-Control"); got != want {
			t.Errorf("for %q it is %q, want %q", request, got, want)
		}
	}
}

func TestA304ConfirmsOnlyTheStoredResponse(t *testing.T) {
	stored := header(`ETag: "alice-gzip"|Last-Modified: ` + anHourAgo)

	for fields, want := range map[string]bool{"": true, `ETag: "alice"`: true, `ETag: W/"alice-br"`: true, `ETag: "bob"`: false} {
		if got := Confirms(stored, header(fields)); got != want {
			t.Errorf("%s: %v, want %v", fields, got, want)
		}
	}
}

func FuzzPrivateIsNeverLost(f *testing.F) {
	for _, before := range []string{"", "max-age=5", `x="a`, "a=", "a = ", "a:"} {
		f.Add(before)
	}

	f.Fuzz(func(t *testing.T, before string) {
		if !ParseCacheControl(message.Header{{Name: "Cache-Control", Value: before + ", private"}}).Private {
			t.Errorf("private is lost after %q", before)
		}
	})
}
