// Teams, and the contexts that number PEs by them.
#pragma once

#include <memory>

#include "src/symmetric/api/define.h"
#include "src/symmetric/transport/group.h"

namespace symalloc::shmem {

using transport::Members;

struct Team {
  transport::Group* group = nullptr;
  std::unique_ptr<transport::Group> own_group{};  // Null if the group is one of the job's.
  shmem_team_config_t config{};

  const Members& members() const { return group->members(); }
};

// All contexts share one ordered channel to each PE, so a context is little more than its team.
struct Context {
  shmem_team_t team;
  Members members;
};

// The deprecated way to name a team.
struct ActiveSet {
  int start;
  int log_stride;
  int size;
};

void create_predefined_teams();
void destroy_all_teams();

// These end the job if the handle is invalid, or the set is not one that this PE is in.
Team& team_of(const char* routine, shmem_team_t team);
std::shared_ptr<Team> team_of(const char* routine, ActiveSet set);

int team_pe_to_world(const char* routine, shmem_ctx_t ctx, int pe);

SYMALLOC_ALWAYS_INLINE int world_pe(const char* routine, shmem_ctx_t ctx, int pe) {
  if (ctx == SHMEM_CTX_DEFAULT) return pe;
  if (ctx != SHMEM_CTX_INVALID && reinterpret_cast<Context*>(ctx)->team == SHMEM_TEAM_WORLD)
    return pe;
  return team_pe_to_world(routine, ctx, pe);
}

// Frees the contexts of one team, or of all if it is SHMEM_TEAM_INVALID.
void destroy_contexts(shmem_team_t team);

}  // namespace symalloc::shmem
