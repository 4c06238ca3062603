import { Cached, configure, Guarded } from 'proxyweave';

// In a browser, `runAs` ends at the first await, so the principal comes from here.
let user: { id: string; roles: string[] } | undefined = { id: 'u1', roles: ['support'] };
configure({ principal: () => user });

let loads = 0;

class UserService {
  @Guarded({ roles: ['support'] })
  @Cached({ ttl: '5m' })
  async getUsers(country: string) {
    loads++;
    return [`a user in ${country}`];
  }
}

const service = new UserService();
for (const country of ['us', 'us', 'en', 'en']) await service.getUsers(country);
user = undefined;
const refusal = await service.getUsers('us').catch((error) => error.statusCode);
console.log(JSON.stringify({ loads, refusal }));
