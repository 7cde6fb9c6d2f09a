package backend

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/zeebo/xxh3"

	"mse/pkg/conf"
)

// group balances requests over servers.
type group struct {
	members []*server
	balance conf.Balance

	retries       int
	retryStatuses []int
	redirectHosts []conf.HostPattern // allowed for every member, besides the member's own list

	mutex  sync.Mutex
	credit []int // each member's current weight in smooth weighted round-robin
}

func newGroup(settings conf.Backend, members []*server) *group {
	return &group{
		members:       members,
		balance:       settings.Balance,
		retries:       settings.Retries,
		retryStatuses: settings.RetryStatuses,
		redirectHosts: settings.FollowRedirects,
		credit:        make([]int, len(members)),
	}
}

// pick returns a member that is in service and has not failed this request, or nil.
func (g *group) pick(key string, failed []*server) *server {
	if g.balance == conf.BalanceRoundRobin && len(g.members) > 1 {
		return g.nextRoundRobin(failed)
	}

	var (
		best      *server
		bestScore float64
	)

	for _, member := range g.members {
		if !member.isUsable(failed) {
			continue
		}

		if score := g.score(member, key); best == nil || score > bestScore {
			best, bestScore = member, score
		}
	}

	return best
}

func (s *server) isUsable(failed []*server) bool {
	return s.isInService() && !slices.Contains(failed, s)
}

// score ranks a member for a request. Each member has the highest score with a probability in proportion
// to its weight. When the draw is a hash of the key, this is rendezvous hashing: a member that leaves or
// joins moves only its own keys. For fallback all scores are equal, so the first member wins.
func (g *group) score(member *server, key string) float64 {
	var draw uint64

	switch g.balance {
	case conf.BalanceHash:
		draw = xxh3.HashStringSeed(key, xxh3.HashString(member.settings.ID))
	case conf.BalanceRandom:
		draw = rand.Uint64()
	default:
		return 0
	}

	return math.Log(float64(draw)/math.MaxUint64) / float64(member.settings.Weight)
}

// nextRoundRobin is smooth weighted round-robin: a heavy member's turns are spread evenly, not taken in a
// row.
func (g *group) nextRoundRobin(failed []*server) *server {
	g.mutex.Lock()
	defer g.mutex.Unlock()

	best, total := -1, 0

	for i, member := range g.members {
		if !member.isUsable(failed) {
			continue
		}

		g.credit[i] += member.settings.Weight
		total += member.settings.Weight

		if best < 0 || g.credit[i] > g.credit[best] {
			best = i
		}
	}

	if best < 0 {
		return nil
	}

	g.credit[best] -= total

	return g.members[best]
}
