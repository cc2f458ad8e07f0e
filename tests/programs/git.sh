# shellcheck shell=bash
# A history, repacked on several threads, cloned, verified and read back.

export GIT_CONFIG_NOSYSTEM=1
export GIT_{AUTHOR,COMMITTER}_NAME=Test GIT_{AUTHOR,COMMITTER}_EMAIL=test@example.org
export GIT_{AUTHOR,COMMITTER}_DATE='2020-01-01T00:00:00Z'

git init --quiet --initial-branch=main origin
for revision in {1..8}; do
  awk -v revision="$revision" 'BEGIN {
    for (file = 1; file <= 40; file++)
      for (line = 1; line <= 50 * file; line++)
        print line, (line % 9 == revision ? revision : file) > ("origin/file" file)
  }'
  git -C origin add .
  git -C origin commit --quiet --message "Revision $revision"
done
git -C origin repack -adfq --threads=4
git clone --quiet --no-local origin copy
git -C copy fsck --strict --no-progress
git -C copy log --format='%H %s'
git -C copy log --patch | sha256sum
git -C copy blame file40 | sha256sum
git -C copy grep --threads=4 --count 7 | sha256sum
